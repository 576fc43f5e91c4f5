import { and, eq, gt, inArray, sql } from "drizzle-orm";
import { hostEvent } from "../../coordinator/index.ts";
import { ApiError } from "../../schema/api-error.ts";
import { listed } from "../../schema/read-sessions.ts";
import { events, joinTokens, providers } from "../../schema/tables.ts";
import { type JoinReply, joinRequest } from "../../schema/tunnel/messages.ts";
import { SecretLookup } from "../auth/secret-lookup.ts";
import { bearerOf, hashSecret, looksLike, newSecret } from "../auth/secrets.ts";
import type { EdgeContext } from "../env.ts";
import { readSettings } from "../http/body.ts";
import { catalogueChanged } from "../inference/fleet-view.ts";
import { openDatabase } from "../storage/database.ts";
import { newId } from "../storage/ids.ts";

const NAME_SUFFIX_CHARS = 6;
/** For each owner, and for the hosts that have none. */
const MAX_PENDING_HOSTS = 100;

type Token = typeof joinTokens.$inferSelect;

const tokens = new SecretLookup<Token>(async (db, hashes) => {
  const rows = await db
    .select()
    .from(joinTokens)
    .where(inArray(joinTokens.hash, listed(hashes)));
  return new Map(rows.map((row) => [row.hash, row]));
});

/** Trades a join token for a host's credential. */
export async function join(c: EdgeContext): Promise<JoinReply> {
  const token = await findToken(c);
  const { name } = await readSettings(c.req.raw, joinRequest);
  const db = await openDatabase(c.env);
  const id = newId("host");
  const credential = newSecret("host");
  const pending = sql`(select count(*) from ${providers} where not approved and owner_id is ${token.ownerId})`;
  const hasRoom = token.requiresApproval ? sql`${pending} < ${MAX_PENDING_HOSTS}` : undefined;
  const usable = and(eq(joinTokens.id, token.id), gt(joinTokens.usesLeft, 0));
  // Cloned machines often share a name, which is no reason to turn one away.
  const suffixed = `${name}-${id.slice(-NAME_SUFFIX_CHARS)}`;
  const freeName = sql`iif(exists (select 1 from ${providers} where ${providers.name} = ${name}), ${suffixed}, ${name})`;
  // In the order of the table's columns.
  const row = sql`select ${id}, ${freeName}, 'host', ${await hashSecret(credential)}, ${Date.now()},
    ${JSON.stringify({ labels: token.labels })}, null, null,
    not ${joinTokens.requiresApproval}, ${joinTokens.allowedModels}, ${joinTokens.ownerId}, ${joinTokens.id}, null`;
  // One batch, so that hosts which race for a token's last use cannot both have it.
  const [[joined], [left]] = await db.batch([
    db
      .insert(providers)
      .select(sql`${row} from ${joinTokens} where ${and(usable, hasRoom)}`)
      .returning({ id: providers.id, name: providers.name }),
    db
      .update(joinTokens)
      .set({
        usesLeft: sql`${joinTokens.usesLeft} - (select count(*) from ${providers} where ${providers.id} = ${id})`,
      })
      .where(usable)
      .returning({ id: joinTokens.id }),
  ]);
  if (!left) throw badToken("The join token has been used up");
  if (!joined) {
    const message = `${MAX_PENDING_HOSTS} hosts wait for approval already. Try again once an admin has seen to them.`;
    throw new ApiError(409, "too_many_pending_hosts", message);
  }
  // The token is spent, so the host must get its credential whatever happens here.
  await catalogueChanged(c.env).catch(() => {});
  const event = hostEvent(joined, token.requiresApproval ? "join_pending" : "join");
  await db
    .insert(events)
    .values(event)
    .catch(() => {});
  return { provider_id: id, credential };
}

async function findToken(c: EdgeContext): Promise<Token> {
  const secret = bearerOf(c.req.raw) ?? "";
  if (!looksLike("join", secret)) throw badToken("That is not a join token");
  const token = await tokens.find(c, await hashSecret(secret));
  if (!token) throw badToken("This edge does not know the join token");
  if (token.expiresAt <= Date.now()) throw badToken("The join token has expired");
  if (token.usesLeft <= 0) throw badToken("The join token has been used up");
  return token;
}

function badToken(cause: string): ApiError {
  return new ApiError(401, "invalid_join_token", `${cause}. An admin can make one with "laneway join-token".`);
}
