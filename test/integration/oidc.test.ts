import { afterAll, beforeAll, expect, test } from "vitest";
import { type Me, OIDC_CALLBACK_PATH } from "../../schema/access.ts";
import { Fleet } from "../harness/fleet.ts";
import { addPerson, addTeam, Browser, outcomeOf } from "../harness/people.ts";
import { type Account, CLIENT, type IdentityProvider, startIdentityProvider } from "../stand-ins/identity-provider.ts";

const FIRST_KEY = "the-first-secret-key-of-this-edge-0123456789";
const fleet = new Fleet({ LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1", LANEWAY_SECRET_KEY: FIRST_KEY });
let provider: IdentityProvider;
let settings: object;

const verified = (sub: string, email: string): Account => ({ sub, email, email_verified: true });
const put = (fields: object) => outcomeOf(fleet.call("PUT", "/admin/v1/oidc", { ...settings, ...fields }));

/** Up to where the provider sends the browser back. */
async function begin(account: Account | null, invitation?: string, alter = (_: URL) => {}) {
  const browser = new Browser(fleet);
  const url = new URL((await browser.admin("POST", "/oidc/start", { invitation })).url);
  alter(url);
  return { browser, back: await provider.visit(url.href, account) };
}

/** Who is signed in, or the code of the refusal. */
async function finish({ browser, back }: { browser: Browser; back: URL }): Promise<Me | string> {
  const location = (await browser.call("GET", back.pathname + back.search)).headers.get("location")!;
  const { me } = await browser.admin("GET", "/sign-in");
  expect(me === null).toBe(location !== "/");
  return me ?? location.replace("/?sign_in_error=", "");
}

const signIn = async (...given: Parameters<typeof begin>) => finish(await begin(...given));

beforeAll(async () => {
  await fleet.start();
  provider = await startIdentityProvider(fleet.edge.url + OIDC_CALLBACK_PATH);
  const { id } = await addTeam(fleet, "campus");
  settings = {
    name: "Campus",
    issuer: provider.issuer,
    allowed_domains: ["Campus.example"],
    default_team_ids: [id],
    ...CLIENT,
  };
});
afterAll(() => Promise.all([fleet.stop(), provider.stop()]));

test("the provider is checked when it is set, and its secret is never shown or sent elsewhere", async () => {
  expect(await outcomeOf(new Browser(fleet).call("POST", "/admin/v1/oidc/start"))).toBe("409 oidc_not_set_up");
  expect(await put({ issuer: `${provider.issuer}/elsewhere` })).toBe("400 invalid_value issuer");
  expect(await put({ default_role: "admin" })).toBe("400 invalid_value default_role");
  expect(await put({ default_team_ids: ["team_none"] })).toBe("400 invalid_value default_team_ids");
  expect([await put({}), await put({ client_secret: undefined })]).toEqual(["200", "200"]);
  expect(await put({ client_id: "other", client_secret: undefined })).toBe(
    "400 missing_required_parameter client_secret",
  );
  const shown = JSON.stringify([await fleet.admin("GET", "/oidc"), await fleet.admin("GET", "/audit")]);
  expect([provider.issuer, CLIENT.client_secret].filter((text) => shown.includes(text))).toEqual([provider.issuer]);
  expect((await new Browser(fleet).admin("GET", "/sign-in")).oidc).toEqual({ name: "Campus" });
});

test("a verified address in an allowed domain joins, and is known from then on by its subject", async () => {
  const me = await signIn({ ...verified("ada", "Ada@campus.example"), name: "Ada L." });
  expect(me).toMatchObject({
    name: "Ada L.",
    email: "ada@campus.example",
    role: "member",
    teams: [{ name: "campus" }],
  });
  expect(await signIn({ sub: "ada", email: "moved@elsewhere.example" })).toEqual(me);
  expect(await signIn(verified("successor", "ada@campus.example"))).toBe("account_exists");
  await fleet.admin("PATCH", `/users/${(me as Me).id}`, { disabled: true });
  expect(await signIn(verified("ada", "ada@campus.example"))).toBe("account_disabled");
});

test.each(["eve@other.example", "eve@evil-campus.example", "eve@sub.campus.example", "eve@campus.example.org"])(
  "%s is not in the allowed domain",
  async (email) => expect(await signIn(verified("eve", email))).toBe("not_invited"),
);

test("an unverified address gets no domain's role, no invitation and no account; a verified one does", async () => {
  const { me: root } = await addPerson(fleet, "root", "admin");
  await fleet.admin("POST", "/invitations", { email: "invited@example.org", role: "host_owner" });
  for (const email of ["new@campus.example", "invited@example.org", "root@example.org"]) {
    for (const email_verified of [false, undefined, "false"]) {
      expect(await signIn({ sub: "eve", email, email_verified })).toBe("email_unverified");
    }
  }
  expect(await signIn(verified("invited", "invited@example.org"))).toMatchObject({ role: "host_owner" });
  expect((await fleet.admin("GET", "/invitations")).data.filter(({ kind }) => kind !== "setup")).toEqual([]);
  expect(await signIn(verified("root", "root@example.org"))).toEqual(root);
});

test("the holder of a link joins under the link's address, once, whatever the provider says of theirs", async () => {
  const { token } = await fleet.admin("POST", "/invitations", { email: "guest@example.org" });
  const me = await signIn({ sub: "guest", email: "root@example.org" }, token);
  expect(me).toMatchObject({ email: "guest@example.org", role: "member", has_password: false });
  expect(await signIn({ sub: "another" }, token)).toBe("invalid_invitation");
});

test("a reset link that is used with the provider ends the password, which may have leaked", async () => {
  const { me } = await addPerson(fleet, "leaked");
  const { token } = await fleet.admin("POST", `/users/${me.id}/reset`);
  expect(await signIn({ sub: "leaked" }, token)).toMatchObject({ id: me.id, has_password: false });
});

test("an answer counts only in the browser that asked, for its own state, nonce and verifier, and once", async () => {
  const bob = verified("bob", "bob@campus.example");
  const [mine, theirs] = [await begin(bob), await begin(bob)];
  expect(await finish({ ...theirs, browser: new Browser(fleet) })).toBe("expired");
  expect(await finish({ ...theirs, browser: mine.browser })).toBe("expired");
  theirs.back.searchParams.set("state", mine.back.searchParams.get("state")!);
  expect(await finish({ ...theirs, browser: mine.browser })).toBe("provider_error");
  expect(await signIn(bob, undefined, (url) => url.searchParams.set("nonce", "another"))).toBe("provider_error");
  expect(await signIn(null)).toBe("denied");

  const honest = await begin(bob);
  const replay = new Browser(fleet);
  for (const [name, value] of honest.browser.cookies) replay.cookies.set(name, value);
  expect(await finish(honest)).toMatchObject({ email: "bob@campus.example" });
  expect(await finish({ ...honest, browser: replay })).toBe("provider_error");
});

test("the same subject at another issuer is another person, here with Basic and claims in the ID token", async () => {
  await provider.stop();
  provider = await startIdentityProvider(fleet.edge.url + OIDC_CALLBACK_PATH, { claimsInIdToken: true });
  expect(await put({ issuer: provider.issuer })).toBe("200");
  expect(await signIn(verified("root", "namesake@campus.example"))).toMatchObject({ role: "member" });
});

test("the client secret is resealed with the rest, and a new admin key ends the old one's sessions", async () => {
  const admin = new Browser(fleet);
  await admin.admin("POST", "/sign-in/admin-key", { admin_key: fleet.edge.adminKey });
  const restart = async (env: NodeJS.ProcessEnv) => {
    await fleet.edge.stop();
    fleet.edgeEnv = { LANEWAY_ALLOW_PRIVATE_UPSTREAMS: "1", LANEWAY_SECRET_KEY: `${FIRST_KEY}-second`, ...env };
    await fleet.start();
  };
  await restart({ LANEWAY_OLD_SECRET_KEY: FIRST_KEY });
  expect(await admin.admin("POST", "/secrets/reseal")).toEqual({ resealed: 1, rotated: true });
  await restart({ LANEWAY_ADMIN_KEY: "another-admin-key-that-is-long-enough" });
  expect(await signIn(verified("bob2", "bob2@campus.example"))).toMatchObject({ role: "member" });
  expect(await outcomeOf(admin.call("GET", "/admin/v1/me"))).toBe("401 session_ended");
});
