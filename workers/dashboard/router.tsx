import { createRootRoute, createRoute, createRouter, lazyRouteComponent as lazy } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { searchOf } from "./api/call.ts";
import { Failed, Loading } from "./parts/states.tsx";
import { Gate } from "./shell/gate.tsx";

// The Worker serves the app at these paths only: see workers/pages/routes.ts.

const host = lazy(() => import("./pages/host/host-page.tsx"), "HostPage");
const invitation = lazy(() => import("./pages/entry/invitation-page.tsx"), "InvitationPage");

const PAGES = {
  "/": lazy(() => import("./pages/overview/overview-page.tsx"), "OverviewPage"),
  "/hosts/$id": host,
  "/hosts/$id/$tab": host,
  "/add-host": lazy(() => import("./pages/add-host/add-host-page.tsx"), "AddHostPage"),
  "/models": lazy(() => import("./pages/models/models-page.tsx"), "ModelsPage"),
  "/providers": lazy(() => import("./pages/providers/providers-page.tsx"), "ProvidersPage"),
  "/requests": lazy(() => import("./pages/requests/requests-page.tsx"), "RequestsPage"),
  "/usage": lazy(() => import("./pages/usage/usage-page.tsx"), "UsagePage"),
  "/access/$tab": lazy(() => import("./pages/access/access-page.tsx"), "AccessPage"),
  "/playground": lazy(() => import("./pages/playground/playground-page.tsx"), "PlaygroundPage"),
  "/account": lazy(() => import("./pages/account-page.tsx"), "AccountPage"),
};

const root = createRootRoute();
const signedIn = createRoute({ getParentRoute: () => root, id: "signed-in", component: Gate });

export const router = createRouter({
  routeTree: root.addChildren([
    signedIn.addChildren(
      Object.entries(PAGES).map(([path, component]) =>
        createRoute({ getParentRoute: () => signedIn, path, component }),
      ),
    ),
    ...["/setup", "/invite"].map((path) => createRoute({ getParentRoute: () => root, path, component: invitation })),
  ]),
  // Plain text, where the router's own would read a model called "7" as a number.
  parseSearch: (search) => Object.fromEntries(new URLSearchParams(search)),
  stringifySearch: (search) => searchOf(search).replace(/^(?=.)/, "?"),
  defaultPreload: "intent",
  defaultPendingComponent: Loading,
  // An upgrade of the edge takes the old pages' files away, and a reload fetches the new.
  defaultErrorComponent: ({ error }): ReactNode => <Failed error={error as Error} retry={() => location.reload()} />,
});
