import { app } from "./app.ts";

export { CloudCoordinator, Coordinator, Fleet } from "../coordinator/index.ts";

export default app;
