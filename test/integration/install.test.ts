import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, chmodSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import {
  AGENT_CHECKSUM_PATH,
  AGENT_PATH,
  installLine,
  MAX_AGENT_BYTES,
  shellWord,
  upgradeLine,
} from "../../schema/install.ts";
import { Fleet } from "../harness/fleet.ts";
import { freePort } from "../harness/free-port.ts";
import { HostHome } from "../harness/host-home.ts";
import { type OfficeNetwork, startOfficeNetwork } from "../harness/office-network.ts";
import type { Run } from "../harness/run-laneway.ts";

const fleet = new Fleet();
let network: OfficeNetwork;
let bundle: string;
beforeAll(async () => {
  await fleet.start();
  network = await startOfficeNetwork(fleet.edge.url, fleet.folder);
  bundle = await served(AGENT_PATH);
});
afterEach(() => network.replaced.clear());
afterAll(async () => {
  network?.stop();
  await fleet.stop();
});

const served = async (path: string) => (await fetch(fleet.edge.url + path)).text();
const sha256 = (content: string) => createHash("sha256").update(content).digest("hex");
const newToken = async (): Promise<string> => (await fleet.admin("POST", "/join-tokens", {})).token;
const homeNamed = (name: string) => new HostHome(join(fleet.folder, name), network.env);

test("the bundle is small, matches its checksum and holds nothing of the edge", async () => {
  expect(Buffer.byteLength(bundle)).toBeLessThan(MAX_AGENT_BYTES);
  expect(await served(AGENT_CHECKSUM_PATH)).toBe(`${sha256(bundle)}  laneway.mjs\n`);
  expect(/workerd\.capnp|\/admin\/v1\/keys/.exec(bundle)?.[0]).toBeUndefined();
});

test.each(["a';id;'", "$(id)", "a`id`", 'a"b', "a&b"])(
  "the Host header %s cannot get into the script",
  async (host) => {
    const [response] = await once(get(`${fleet.edge.url}/install.sh`, { headers: { host }, agent: false }), "response");
    expect([response.statusCode, JSON.parse(await text(response)).error.code]).toEqual([400, "invalid_host"]);
  },
);

describe("nothing is installed", () => {
  let home: HostHome;
  beforeAll(() => {
    home = homeNamed("untouched");
  });
  async function expectRefusal(line: string, pattern: RegExp, env?: NodeJS.ProcessEnv): Promise<void> {
    expect(await home.paste(line, env)).toMatchObject({ code: 1, stderr: expect.stringMatching(pattern) });
    expect(readdirSync(home.place.home)).toEqual([]);
  }

  test("by a script that is cut off anywhere", async () => {
    const script = (await served("/install.sh")).trimEnd();
    const lineEnds = [...script.matchAll(/\n/g)].map(({ index }) => index);
    const spy = homeNamed("cut-off");
    for (const program of ["node", "curl", "mktemp"]) spy.standIn(program, "exit 1");
    for (const end of [...lineEnds, script.length - 1])
      spawnSync("/bin/sh", { input: script.slice(0, end), env: spy.env });
    expect(spy.calls()).toEqual([]);
    const whole = spawnSync("/bin/sh", { input: script, env: spy.env, encoding: "utf8" });
    expect(whole.stderr).toContain("Laneway needs Node 20.18 or later");
  });

  test("from a corrupted download", async () => {
    network.replaced.set(AGENT_PATH, `${bundle}//`);
    await expectRefusal(installLine(network.url, await newToken()), /does not match its checksum/);
  });

  test("with a model that is not there, and the token is not spent", async () => {
    const { id, token } = await fleet.admin("POST", "/join-tokens", {});
    await expectRefusal(`${installLine(network.url, token)} absent.gguf`, /absent\.gguf/);
    expect((await fleet.admin("GET", `/join-tokens/${id}`)).uses_left).toBe(1);
  });

  test("with no token", () => expectRefusal(upgradeLine(network.url), /LANEWAY_JOIN_TOKEN/));

  test("over plain HTTP beyond loopback", () => {
    const line = `${upgradeLine(network.url)} -s -- --url http://127.0.0.1.laneway.test`;
    return expectRefusal(line, /not encrypted.*--allow-http/, { http_proxy: network.env.HTTPS_PROXY });
  });
});

describe("a host behind a proxy", () => {
  let home: HostHome;
  let agent: Run;
  let unitFile: string;
  /** As a service has it: what the agent needs must come from its own settings. */
  const bare = { HTTPS_PROXY: undefined, NODE_EXTRA_CA_CERTS: undefined, LANEWAY_SERVICE: "systemd" };
  const credentialFile = () => join(home.place.dataDir, "credential.json");
  const doctor = async (env?: NodeJS.ProcessEnv, ...flags: string[]) => {
    const { code, stdout } = await home.finish(["doctor", "--json", ...flags], env);
    const { checks } = JSON.parse(stdout);
    return { code, checks, failed: checks.filter(({ state }: any) => state === "failed") };
  };
  afterAll(() => agent?.stop());

  test("joins by one line, as a service, and serves a request", async () => {
    home = homeNamed("lender");
    unitFile = join(home.place.home, ".config/systemd/user/laneway-agent.service");
    home.standIn("loginctl", "exit 1");
    const token = await newToken();
    const { code, stdout, stderr } = await home.paste(
      `${installLine(network.url, token)} ${shellWord(home.standIns.gguf("tiny"))}`,
    );
    expect(code, stderr).toBe(0);
    expect(stdout).toContain("sudo loginctl enable-linger");
    expect(home.calls().join("\n")).toMatch(/daemon-reload\n.* enable laneway-agent.*\n.* restart laneway-agent/);
    expect(spawnSync("grep", ["-r", token, home.place.home]).status).toBe(1);
    for (const file of [credentialFile(), home.place.settings]) expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(readFileSync(home.place.config, "utf8")).toMatch(/# memory_limit[\s\S]*\nmodels:\n {2}- name: tiny\n/);

    agent = home.start(["agent"], bare);
    await agent.waitFor(/Connected to https:/);
    await expect.poll(async () => (await fleet.chat("tiny")).status).toBe(200);
    expect(agent.output()).not.toContain("Warning");
    expect((await home.finish(["logs", "tiny"])).stdout).not.toBe("");
    expect(await home.finish(["logs", "tinny"])).toMatchObject({ code: 1, stderr: expect.stringContaining("no log") });
    expect(await home.finish(["calibrate"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("service stop"),
    });
  });

  test("tunes the allocator for its agent, and not for its engines", async () => {
    const { stdout } = await home.paste(`sh -x ${shellWord(home.place.launcher)} --version 2>&1`);
    expect(stdout).toContain("MALLOC_MMAP_THRESHOLD_=131072");
    const starts = home.standIns.log().flatMap((entry) => (entry.event === "start" ? entry.env : []));
    expect(starts.map((env) => env.MALLOC_MMAP_THRESHOLD_)).toEqual([undefined]);
  });

  test("keeps its models when its config is cut to nothing", async () => {
    const config = readFileSync(home.place.config);
    writeFileSync(home.place.config, "");
    await agent.waitFor(/host\.yaml is empty/);
    expect((await fleet.chat("tiny")).status).toBe(200);
    writeFileSync(home.place.config, config);
    await agent.waitFor(/Reloaded the config/);
  });

  test("hears from the doctor of folders and servers that give no models", async () => {
    const [config, folder] = [join(fleet.folder, "found.yaml"), join(fleet.folder, "found")];
    mkdirSync(folder);
    writeFileSync(join(folder, "junk.gguf"), "junk");
    const discover = [{ url: `http://127.0.0.1:${await freePort()}/v1` }];
    writeFileSync(config, JSON.stringify({ folders: [folder, "absent"], discover }));
    const { code, checks } = await doctor({}, "--config", config);
    const warnings = JSON.stringify(checks.filter(({ state }: any) => state === "warning"));
    expect(warnings).toMatch(
      /no server answers.*holds 0 models.*junk\.gguf: it is not a GGUF.*absent: it does not exist/,
    );
    expect(code).toBe(0);
  });

  test.runIf(spawnSync("systemd-analyze", ["--version"]).status === 0)("has a unit that systemd accepts", () => {
    const runtime = join(fleet.folder, "runtime");
    mkdirSync(runtime, { mode: 0o700 });
    const env = { ...home.env, XDG_RUNTIME_DIR: runtime };
    const { status, stderr } = spawnSync("systemd-analyze", ["--user", "verify", unitFile], { env, encoding: "utf8" });
    expect([status, stderr]).toEqual([0, ""]);
  });

  test("is found well by the doctor, and keeps its connection meanwhile", async () => {
    const { code, checks } = await doctor();
    const well = checks.filter(({ state }: any) => state === "ok").map(({ check }: any) => check);
    expect(well).toEqual(
      expect.arrayContaining("config engine permissions dns proxy tls websocket credential version".split(" ")),
    );
    expect(code).toBe(0);
    expect(JSON.stringify(checks)).not.toContain("p%40ss");
    expect(agent.output().match(/Connected to/g)).toHaveLength(1);
  });

  test("is told by the doctor what is wrong, and how to mend it", async () => {
    chmodSync(credentialFile(), 0o644);
    network.passesUpgrades = false;
    onTestFinished(() => {
      chmodSync(credentialFile(), 0o600);
      network.passesUpgrades = true;
    });
    const mend = (check: string, advice: RegExp) => ({ check, advice: expect.stringMatching(advice) });
    const open = mend("permissions", /^chmod 600/);
    expect(await doctor()).toMatchObject({ code: 1, failed: [open, mend("websocket", /Upgrade/)] });
    const noPassword = { https_proxy: network.env.HTTPS_PROXY.replace(/\/\/.*@/, "//") };
    expect((await doctor(noPassword)).failed).toMatchObject([open, mend("proxy", /password/)]);
    const untrusting = `NODE_EXTRA_CA_CERTS= node ${shellWord(home.place.bundle)} doctor --url ${network.url}`;
    expect((await home.paste(untrusting)).stdout).toMatch(/failed +tls.*\n.*NODE_EXTRA_CA_CERTS/);
  });

  test("upgrades by the same script, and keeps its credential, its settings and its models", async () => {
    const credential = readFileSync(credentialFile(), "utf8");
    appendFileSync(home.place.settings, "HF_TOKEN=mine\n");
    appendFileSync(home.place.bundle, "// an older build");
    const models = ["tiny", "second"].map((name) => shellWord(home.standIns.gguf(name))).join(" ");
    const { code, stderr } = await home.paste(`${upgradeLine(network.url)} -s -- ${models}`);
    expect(code, stderr).toBe(0);
    expect(sha256(readFileSync(home.place.bundle, "utf8"))).toBe(sha256(bundle));
    expect(readFileSync(credentialFile(), "utf8")).toBe(credential);
    expect(readFileSync(home.place.settings, "utf8")).toContain("HF_TOKEN=mine\n");
    expect(home.calls().filter((call) => call.includes(" restart "))).toHaveLength(2);
    // The agent that still runs follows its config file.
    await expect.poll(async () => (await fleet.chat("second")).status).toBe(200);
    expect(await agent.stop("SIGTERM")).toBe(0);
  });

  test("is told by calibration why a model does not load, and what to do", async () => {
    const broken = home.standIns.gguf("broken", { failStart: "unknown model architecture: 'yeti'" });
    const { code, stdout } = await home.finish(["calibrate", broken, "--only", "broken"]);
    expect([code, stdout]).toEqual([1, expect.stringContaining("'yeti'. This version of the engine")]);
  });

  test("does not show its credential to another edge", async () => {
    expect((await home.paste(upgradeLine(fleet.edge.url))).stderr).toContain(`This host joined ${network.url}.`);
  });

  test("runs another build only if its owner opted in, and only a sound one", async () => {
    const offer = (content: string, checksum = sha256(content)) =>
      network.replaced.set(AGENT_PATH, content).set(AGENT_CHECKSUM_PATH, checksum);
    const optedIn = { ...bare, LANEWAY_AUTO_UPGRADE: "1" };
    const expectOnlyTold = async (env: NodeJS.ProcessEnv, pattern: RegExp) => {
      agent = home.start(["agent"], env);
      await agent.waitFor(pattern);
      await agent.stop();
      expect(sha256(readFileSync(home.place.bundle, "utf8"))).toBe(sha256(bundle));
    };
    offer("// newer");
    await expectOnlyTold(bare, /another build of the agent\. To upgrade: curl/);
    offer("// newer", sha256("// other"));
    await expectOnlyTold(optedIn, /does not match its checksum/);
    offer("process.exit(1)");
    await expectOnlyTold(optedIn, /could not be installed/);
    offer(`${bundle}// newer`);
    expect((await home.finish(["agent"], optedIn)).code).toBe(75);
    expect(execFileSync("tail", ["-c", "8", home.place.bundle]).toString()).toBe("// newer");
  });

  test("is not started again once it is removed, and joins again with a new token", async () => {
    await fleet.admin("DELETE", `/providers/${JSON.parse(readFileSync(credentialFile(), "utf8")).provider_id}`);
    const { code } = await home.finish(["agent"], bare);
    expect(readFileSync(unitFile, "utf8")).toContain(`RestartPreventExitStatus=${code}\n`);
    expect((await home.finish(["agent"], { LANEWAY_SERVICE: "launchd" })).code).toBe(0);
    const { token } = await fleet.admin("POST", "/join-tokens", { requires_approval: true, allowed_models: ["tiny"] });
    const { stdout } = await home.paste(installLine(network.url, token));
    expect(stdout).toMatch(/Joined.*until it is approved.*may not serve second\. .*: tiny\./s);
    const admission = (await doctor()).checks.filter(({ check }: any) => check === "admission");
    expect(admission).toMatchObject([{ state: "warning" }, { state: "warning" }]);
  });

  test("refuses plain ws:// beyond loopback, and says what allows it", async () => {
    const { code, stderr } = await home.finish(["agent", "--url", "http://edge.laneway.test"], {
      HTTP_PROXY: network.env.HTTPS_PROXY,
    });
    expect([code, stderr]).toEqual([1, expect.stringMatching(/--allow-http or set LANEWAY_ALLOW_HTTP=1/)]);
  });
});
