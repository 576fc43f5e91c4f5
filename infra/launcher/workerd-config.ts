import { z } from "zod";

// workerd can run a wrangler config by itself, but then lets the Worker reach only public addresses, with no setting
// for it. So the same services are written out here in its native format, under the names and keys that it would give
// them. A key or a folder that changed would start the edge with empty state.

/** Under the state folder. It must exist before workerd starts. */
export const D1_FOLDER = "d1";

/** What workerd counts as public, yet can lead inside: Azure's platform, reserved blocks, and IPv4 carried in IPv6. */
const NOT_QUITE_PUBLIC = ["168.63.129.16/32", "0.0.0.0/8", "198.18.0.0/15", "64:ff9b::/32", "2002::/16"];

/** Strict, so that what is added to wrangler.toml cannot be missing from a self-hosted edge unnoticed. */
export const builtConfig = z.strictObject({
  name: z.string(),
  main: z.string(),
  no_bundle: z.literal(true),
  compatibility_date: z.string(),
  compatibility_flags: z.array(z.string()).default([]),
  vars: z.record(z.string(), z.string()).default({}),
  durable_objects: z.strictObject({ bindings: z.array(z.strictObject({ name: z.string(), class_name: z.string() })) }),
  migrations: z.array(z.strictObject({ tag: z.string(), new_sqlite_classes: z.array(z.string()) })),
  assets: z.object({ binding: z.string() }),
  d1_databases: z.array(z.strictObject({ binding: z.string(), database_name: z.string() })),
});
type BuiltConfig = z.infer<typeof builtConfig>;

export interface Placement {
  stateDir: string;
  assetsDir: string;
  vars: Record<string, string>;
  /** A proxy in front overwrites CF-Connecting-IP and X-Forwarded-Proto, so they can be believed. */
  trustProxy: boolean;
}

/** The text of a Cap'n Proto config. The Worker's bundle must lie beside it, and `-s` give its socket an address. */
export function workerdConfig(config: BuiltConfig, { stateDir, assetsDir, vars, trustProxy }: Placement): string {
  const services = [
    edgeService(config, { ...config.vars, ...vars }),
    `(name = "d1", worker = (
      modules = [(name = "d1.js", bundled = "/workerd/d1.js")],
      compatibilityDate = "2026-01-01",
      durableObjectNamespaces = [${namespace("D1Database", "D1Database")}],
      durableObjectStorage = (localDisk = "d1-storage"),
      bindings = [(name = "DATABASE", durableObjectNamespace = "D1Database")]))`,
    disk("do-storage", stateDir),
    disk("d1-storage", `${stateDir}/${D1_FOLDER}`),
    `(name = "assets", disk = (path = ${text(assetsDir)}))`,
    internet(vars.LANEWAY_ALLOW_PRIVATE_UPSTREAMS === "1"),
    publicInternet(),
  ];
  // A header with no value is removed. Only Cloudflare sets this one by itself; here any client could.
  const http = trustProxy
    ? 'forwardedProtoHeader = "X-Forwarded-Proto"'
    : 'injectRequestHeaders = [(name = "CF-Connecting-IP")]';
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [${services.join(",\n")}],
  sockets = [(name = "http", http = (${http}), service = "edge")]);
`;
}

function edgeService(config: BuiltConfig, vars: Record<string, string>): string {
  const classes = config.migrations.flatMap(({ new_sqlite_classes }) => new_sqlite_classes);
  const bindings = [
    ...Object.entries(vars).map(([name, value]) => `(name = ${text(name)}, text = ${text(value)})`),
    ...config.durable_objects.bindings.map(
      ({ name, class_name }) => `(name = ${text(name)}, durableObjectNamespace = ${text(class_name)})`,
    ),
    ...config.d1_databases.map(({ binding }) => d1Binding(binding)),
    `(name = ${text(config.assets.binding)}, service = "assets")`,
    '(name = "PUBLIC_INTERNET", service = "public-internet")',
  ];
  return `(name = "edge", worker = (
    modules = [(name = ${text(config.main)}, esModule = embed ${text(config.main)})],
    compatibilityDate = ${text(config.compatibility_date)},
    compatibilityFlags = [${config.compatibility_flags.map(text).join(", ")}],
    durableObjectNamespaces = [${classes.map((name) => namespace(name, `${config.name}-${name}`)).join(", ")}],
    durableObjectStorage = (localDisk = "do-storage"),
    bindings = [${bindings.join(",\n")}]))`;
}

function d1Binding(name: string): string {
  const service = `(name = "d1", props = (json = ${text(JSON.stringify({ database: name }))}))`;
  return `(name = ${text(name)}, wrapped = (
    moduleName = "cloudflare-internal:d1-api", innerBindings = [(name = "fetcher", service = ${service})]))`;
}

/** workerd checks the address that a name resolves to, which the Worker's own check of a URL cannot. */
function internet(allowPrivate: boolean): string {
  const allow = allowPrivate ? '["public", "private"]' : '["public"]';
  return `(name = "internet", network = (allow = ${allow}, tlsOptions = (trustBrowserCas = true)))`;
}

/** For URLs that API callers name. No setting opens it. */
function publicInternet(): string {
  const deny = NOT_QUITE_PUBLIC.map(text).join(", ");
  return `(name = "public-internet", network = (allow = ["public"], deny = [${deny}], tlsOptions = (trustBrowserCas = true)))`;
}

function namespace(className: string, uniqueKey: string): string {
  return `(className = ${text(className)}, uniqueKey = ${text(uniqueKey)}, enableSql = true)`;
}

function disk(name: string, path: string): string {
  return `(name = ${text(name)}, disk = (path = ${text(path)}, writable = true))`;
}

function text(value: string): string {
  const escaped = (character: string) => Buffer.from(character).toString("hex").replace(/../g, "\\x$&");
  return `"${value.replace(/[^\w ./:-]/gu, escaped)}"`;
}
