import { and, desc, eq, or, type SQL } from "drizzle-orm";
import type { SQLiteColumn } from "drizzle-orm/sqlite-core";
import { providerOfRow, type StoredHost, type StoredProvider } from "../../../coordinator/index.ts";
import type { Actor } from "../../../schema/access.ts";
import { ApiError } from "../../../schema/api-error.ts";
import { providers, users } from "../../../schema/tables.ts";
import type { EdgeBindings, EdgeContext } from "../../env.ts";
import { openDatabase } from "../../storage/database.ts";

// An admin has every provider. A host owner has their own hosts, and is told of any other what they would be of none.

export const PROVIDER_PATH = "/admin/v1/providers/:provider{.+}";

export function ownedBy(actor: Actor, ownerId: SQLiteColumn): SQL | undefined {
  return actor.role === "admin" ? undefined : eq(ownerId, actor.userId ?? "");
}

export function isTheirs({ role, userId }: Actor, provider: StoredProvider | undefined): provider is StoredProvider {
  if (role === "admin") return provider !== undefined;
  return role === "host_owner" && provider?.kind === "host" && provider.admission.owner_id === userId;
}

export async function findProvider(bindings: EdgeBindings, actor: Actor, idOrName: string): Promise<StoredProvider> {
  const db = await openDatabase(bindings);
  const row = await db
    .select()
    .from(providers)
    .where(and(or(eq(providers.id, idOrName), eq(providers.name, idOrName)), ownedBy(actor, providers.ownerId)))
    // A host chooses its own name, which must not be able to stand in for another's id.
    .orderBy(desc(eq(providers.id, idOrName)))
    .get();
  if (row) return providerOfRow(row);
  throw noSuchProvider();
}

export function providerInPath(c: EdgeContext, actor: Actor): Promise<StoredProvider> {
  return findProvider(c.env, actor, c.req.param("provider") ?? "");
}

export async function hostInPath(c: EdgeContext, actor: Actor): Promise<StoredHost> {
  return asHost(await providerInPath(c, actor));
}

export function asHost(provider: StoredProvider): StoredHost {
  if (provider.kind === "host") return provider;
  throw new ApiError(409, "action_declined", `${provider.name} is a cloud, and this is for hosts only.`);
}

export async function checkOwner(bindings: EdgeBindings, ownerId: string): Promise<void> {
  const db = await openDatabase(bindings);
  const user = await db.select({ role: users.role }).from(users).where(eq(users.id, ownerId)).get();
  if (user && user.role !== "member") return;
  const cause = user ? "that person is a member. Make them a host_owner first" : "no person has that id";
  throw new ApiError(400, "invalid_value", `Invalid "owner_id": ${cause}.`, { param: "owner_id" });
}

export function adminsOnly(param: string, what = `set "${param}"`): ApiError {
  return new ApiError(403, "forbidden_parameter", `Only an admin may ${what}.`, { param });
}

export function noSuchProvider(param?: string): ApiError {
  const message = `No provider has ${param ? `the id or name in "${param}"` : "that id or name"}. GET /admin/v1/providers lists them.`;
  return new ApiError(404, "provider_not_found", message, param ? { param } : {});
}
