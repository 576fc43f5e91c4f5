import { app } from "./app.ts";

export { Coordinator, Fleet } from "../coordinator/index.ts";

export default app;
