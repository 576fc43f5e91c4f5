import { type Catalogue, type Privacy, routingSettings } from "../../schema/catalogue.ts";
import type { FleetView } from "../../schema/fleet-view.ts";
import { accessOf } from "./access.ts";
import { choose, chooseAlternative } from "./choose.ts";
import type { Choice, ListedModel, Route, RouteError, RouteRequest } from "./contract.ts";
import { type Deployment, type FleetIndex, indexFleet } from "./fleet-index.ts";
import { Hints } from "./hints.ts";
import { findModel, listModels } from "./listing.ts";
import { unknownPolicy } from "./route-errors.ts";

const EMPTY_INDEX = indexFleet(
  { models: new Map(), policies: new Map(), providers: [], settings: routingSettings.parse({}) },
  { hosts: [], clouds: [] },
);

/** One isolate's picture of the fleet. It has no I/O, clock or randomness. */
export class Router {
  #index: FleetIndex = EMPTY_INDEX;
  readonly #hints = new Hints();

  /** `asOfMs` is when the view was read. */
  update(catalogue: Catalogue, view: FleetView, asOfMs: number): void {
    this.#index = indexFleet(catalogue, view);
    this.#hints.reconcile(this.#index, asOfMs);
  }

  /** Changes nothing, so it also serves to explain a request. */
  route(request: RouteRequest, nowMs: number): Route {
    return choose(this.#index, this.#hints, request, nowMs);
  }

  /** Call it as the request is sent, so that the next one sees it. */
  offered(choice: Choice, request: RouteRequest, nowMs: number): void {
    if (request.conversation) this.#hints.remember(request.conversation.id, choice.key);
    const deployment = this.#hosted(choice);
    if (deployment) this.#hints.offered(deployment, nowMs);
  }

  /** The coordinator refused an offer, with this fresh estimate. */
  outbid(choice: Choice, expectedWaitMs: number, nowMs: number): void {
    const deployment = this.#hosted(choice);
    if (deployment) this.#hints.outbid(deployment, expectedWaitMs, nowMs);
  }

  /**
   * Where a request that is queued at `current` may start much sooner. Its `expectedWaitMs` is the figure to recall
   * the request with: it includes what the move costs, such as one more lane or overflow to a cloud.
   */
  alternative(request: RouteRequest, current: Choice, nowMs: number): Choice | null {
    return chooseAlternative(this.#index, this.#hints, request, current, nowMs);
  }

  models(allowedModels: readonly string[] | null, privacy: Privacy, policy: string | null): ListedModel[] {
    const access = accessOf(this.#index, allowedModels, privacy, policy);
    return access ? listModels(this.#index, access) : [];
  }

  find(
    name: string,
    allowedModels: readonly string[] | null,
    privacy: Privacy,
    policy: string | null,
  ): ListedModel | RouteError {
    const access = accessOf(this.#index, allowedModels, privacy, policy);
    return access ? findModel(this.#index, access, name) : unknownPolicy(policy);
  }

  #hosted({ key, model, provider }: Choice): Deployment | undefined {
    if (provider.kind === "cloud") return undefined;
    return this.#index.models.get(model)?.deployments.find((deployment) => deployment.key === key);
  }
}
