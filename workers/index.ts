import { app } from "./app.ts";

export { CloudCoordinator, Coordinator, Fleet, Live, Team } from "../coordinator/index.ts";

export default app;
