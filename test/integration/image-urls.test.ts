import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createRequire } from "node:module";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from "vitest";
import { builtConfig, D1_FOLDER, workerdConfig } from "../../infra/launcher/workerd-config.ts";
import { Fleet } from "../harness/fleet.ts";
import { CHECKOUT, type RunningEdge, runLaneway } from "../harness/run-laneway.ts";
import { StandInCloud } from "../stand-ins/cloud.ts";

// The edge runs on the launcher's config, with each of its two networks swapped for one loopback server. So a public
// URL is fetched through real workerd, and yet no name is ever looked up.

const SITE = "http://pictures.example";
const PNG = Buffer.concat([Buffer.from("89504e470d0a1a0a", "hex"), Buffer.alloc(2_000_000, "\xff\0a")]);
const VARS = {
  LANEWAY_ADMIN_KEY: "the-admin-key-0123456789abcdef",
  LANEWAY_SECRET_KEY: "the-secret-key-0123456789abcdef0123",
  LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1",
};

const fleet = new Fleet();
const engine = new StandInCloud();
let fetched: IncomingMessage[] = [];
const largeImages: ServerResponse[] = [];
const site = createServer((request, response) => {
  fetched.push(request);
  const { pathname, searchParams } = new URL(request.url ?? "", SITE);
  if (pathname === "/cat.png") response.end(PNG);
  else if (pathname === "/large.png") largeImages.push(response);
  else if (pathname === "/moved")
    response.writeHead(302, { location: searchParams.get("to") ?? "", "set-cookie": "a=b" }).end();
  else response.writeHead(404).end();
});
const siteAddress = (): string => `127.0.0.1:${(site.address() as AddressInfo).port}`;

async function startWorkerd(name: string, script: string, edit = (config: string) => config): Promise<RunningEdge> {
  const folder = join(fleet.folder, name);
  mkdirSync(join(folder, D1_FOLDER), { recursive: true });
  const built = builtConfig.parse(JSON.parse(readFileSync(join(CHECKOUT, "dist/wrangler.json"), "utf8")));
  writeFileSync(join(folder, built.main), script);
  const placement = { stateDir: folder, assetsDir: join(CHECKOUT, "dist/assets"), vars: VARS, trustProxy: false };
  writeFileSync(join(folder, "config.capnp"), edit(workerdConfig(built, placement)));
  const args = ["--experimental", "config.capnp", "-s", "http=127.0.0.1:0", "--control-fd", "1"];
  const run = runLaneway(args, { node: createRequire(import.meta.url)("workerd").default, bin: "serve", cwd: folder });
  const [, port] = await run.waitFor(/"port":(\d+)/);
  return {
    ...run,
    url: `http://127.0.0.1:${port}`,
    adminKey: VARS.LANEWAY_ADMIN_KEY,
    dataDir: folder,
    stop: () => run.stop("SIGKILL"),
  };
}

function onLoopback(config: string): string {
  const swapped = config.replace(/"((?:public-)?internet)", network = .*?true\)\)/g, (_, name: string) => {
    const address = name === "internet" ? new URL(engine.origin).host : siteAddress();
    return `"${name}", external = (address = "${address}", http = ())`;
  });
  if (swapped.includes("network =")) throw new Error("The edge would still reach a real network.");
  return swapped;
}

function ask(model: string, url: string): Promise<unknown> {
  const messages = [{ role: "user" as const, content: [{ type: "image_url" as const, image_url: { url } }] }];
  return fleet.openai.chat.completions.create({ model, messages }, { headers: { cookie: "session=1" } });
}

const urlSent = (): string => engine.requests.at(-1)?.body.messages[0].content[0].image_url.url;

beforeAll(async () => {
  await Promise.all([engine.start(), once(site.listen(0, "127.0.0.1"), "listening")]);
  fleet.edge = await startWorkerd("edge", readFileSync(join(CHECKOUT, "dist/worker.js"), "utf8"), onLoopback);
  const models = [{ name: "hosted", url: engine.baseUrl }];
  await fleet.addHost({ name: "gpu", media_origins: [engine.origin], models });
  const cloud = {
    name: "cloud",
    kind: "cloud",
    base_url: engine.baseUrl,
    api_keys: ["k"],
    models: [{ name: "rented" }],
  };
  await fleet.admin("POST", "/providers", cloud);
});
beforeEach(() => {
  fetched = [];
});
afterAll(async () => {
  await fleet.stop();
  engine.stop();
  site.close().closeAllConnections();
});

test("a host gets a public image inline, and its site gets no credentials", async () => {
  await ask("hosted", `${SITE}/moved?to=/cat.png`);
  expect(urlSent() === `data:image/png;base64,${PNG.toString("base64")}`).toBe(true);
  expect(fetched.map(({ headers }) => Object.keys(headers).sort())).toEqual(
    Array(2).fill(["accept", "host", "user-agent"]),
  );
});

test("an image for which the edge has no memory left is refused, while a smaller one and the first pass", async () => {
  const large = Buffer.concat([PNG], 15 * 2 ** 20);
  const asked = [1, 2].map(() => ask("hosted", `${SITE}/large.png`).catch((error) => error));
  await expect.poll(() => largeImages.length).toBe(2);
  for (const response of largeImages) response.write(large);
  expect(await Promise.race(asked)).toMatchObject({ error: { code: "edge_busy" } });
  await ask("hosted", `${SITE}/cat.png`);
  for (const response of largeImages) response.end();
  expect(await Promise.all(asked)).toContainEqual(expect.objectContaining({ model: "hosted" }));
});

test("a cloud gets the URL", async () => {
  await ask("rented", `${SITE}/cat.png`);
  expect([urlSent(), fetched]).toEqual([`${SITE}/cat.png`, []]);
});

test("a private URL is the host's to allow or refuse", async () => {
  await ask("hosted", `${engine.origin}/cat.png`);
  expect(urlSent()).toBe(`${engine.origin}/cat.png`);
  await expect(ask("hosted", `http://${siteAddress()}/cat.png`)).rejects.toMatchObject({
    code: "media_url_not_allowed",
  });
  expect(fetched).toEqual([]);
});

test("a redirect to a private address is refused, and the request is recorded", async () => {
  const refused = ask("hosted", `${SITE}/moved?to=http://${siteAddress()}/cat.png`);
  await expect(refused).rejects.toMatchObject({ status: 400, code: "invalid_image_url" });
  expect(fetched).toHaveLength(1);
  const record = expect.objectContaining({ status: 400, error: expect.stringContaining("not public") });
  await expect.poll(async () => (await fleet.admin("GET", "/requests")).data).toContainEqual(record);
});

test("the launcher's network for images stays shut to private addresses when clouds may use them", async () => {
  const probe = await startWorkerd(
    "probe",
    `export class Coordinator {} export class Fleet {} export class CloudCoordinator {}
    const status = (pending) => pending.then((response) => response.status, () => "refused");
    const url = "http://${siteAddress()}/missing";
    export default {
      fetch: async (_, env) => Response.json([await status(fetch(url)), await status(env.PUBLIC_INTERNET.fetch(url))]),
    };`,
  );
  onTestFinished(async () => void (await probe.stop()));
  expect(await (await fetch(probe.url)).json()).toEqual([404, "refused"]);
  expect(fetched).toHaveLength(1);
});
