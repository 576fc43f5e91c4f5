// Runs on workerd, around two copies of the built Worker. Each has its own caches, as two isolates would.
import first from "../../dist/worker.js?first";
import second from "../../dist/worker.js?second";

export * from "../../dist/worker.js?first";

const database = { mode: "up", queries: 0 };

async function through(query) {
  database.queries++;
  while (database.mode === "hung") await scheduler.wait(50);
  if (database.mode === "down") throw new Error("D1_ERROR: Network connection lost.");
  return await query();
}

function watched(inner) {
  const runs = ["all", "first", "raw", "run"].map((name) => [name, (...args) => through(() => inner[name](...args))]);
  return { inner, bind: (...values) => watched(inner.bind(...values)), ...Object.fromEntries(runs) };
}

export default {
  async fetch(request, env, context) {
    const { pathname } = new URL(request.url);
    if (pathname === "/harness/database") return Response.json(Object.assign(database, await request.json()));
    if (pathname === "/harness/sql") {
      const results = await env.DB.batch((await request.json()).map((sql) => env.DB.prepare(sql)));
      return Response.json(results.at(-1).results);
    }
    const DB = {
      prepare: (sql) => watched(env.DB.prepare(sql)),
      batch: (statements) => through(() => env.DB.batch(statements.map(({ inner }) => inner))),
    };
    return await (request.headers.has("x-second-isolate") ? second : first).fetch(request, { ...env, DB }, context);
  },
};
