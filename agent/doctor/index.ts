export { joinEdge, readCredential } from "../tunnel/credential.ts";
export { isCredentialKnown } from "./credential-state.ts";
