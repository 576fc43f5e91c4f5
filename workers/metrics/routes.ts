import { eq } from "drizzle-orm";
import { Hono } from "hono";
import { fleetOf, hostItemOf, type Published, providerOfRow, readTotals } from "../../coordinator/index.ts";
import { eventTotals, providers, switchTotals } from "../../schema/tables.ts";
import { ADMINS, adminRoute } from "../admin/route.ts";
import type { EdgeEnv } from "../env.ts";
import { openDatabase } from "../storage/database.ts";
import { EXPOSITION_TYPE, Exposition } from "./exposition.ts";
import { addDeviceMetrics, addHostMetrics, addPlannerMetrics } from "./host-metrics.ts";
import { addRequestMetrics } from "./request-metrics.ts";

export const metricsRoutes = new Hono<EdgeEnv>();

adminRoute(
  metricsRoutes,
  {
    method: "GET",
    path: "/metrics",
    summary: "Read metrics in Prometheus's text format",
    roles: ADMINS,
    keyKind: "metrics",
    reply: "text/plain",
  },
  async (c) => {
    const db = await openDatabase(c.env);
    const [totals, [rows, events, switches]] = await Promise.all([
      readTotals(c.env.DB),
      db.batch([
        db.select().from(providers).where(eq(providers.kind, "host")),
        db.select().from(eventTotals),
        db.select().from(switchTotals),
      ]),
    ]);
    // From the fleet view alone, so that scraping keeps no coordinator awake.
    const published: Published[] = await fleetOf(c.env).statuses(rows.map(({ id }) => id));
    const statuses = new Map(published.map((status) => [status.id, status]));
    const hosts = rows
      .map(providerOfRow)
      .flatMap((host) => (host.kind === "host" ? [hostItemOf(host, statuses.get(host.id))] : []));

    const out = new Exposition();
    addRequestMetrics(out, totals);
    addHostMetrics(out, hosts);
    addDeviceMetrics(out, hosts);
    addPlannerMetrics(out, hosts, events, switches);
    return new Response(out.text(), { headers: { "content-type": EXPOSITION_TYPE, "cache-control": "no-store" } });
  },
);
