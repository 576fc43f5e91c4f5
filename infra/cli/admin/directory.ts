import { keyItem, type TeamItem, teamItem, type UserItem, userItem } from "../../../schema/access.ts";
import { Failure } from "../../../schema/failure.ts";
import type { EdgeClient } from "../edge-client.ts";

// The admin API knows keys, teams and people by id. People know them by name.

export const KEYS_PATH = "/admin/v1/keys";
export const TEAMS_PATH = "/admin/v1/teams";
export const USERS_PATH = "/admin/v1/users";

export async function findTeam(client: EdgeClient, text: string): Promise<TeamItem> {
  return sole(await client.list(TEAMS_PATH, teamItem), text, ({ name }) => name, "team", "teams");
}

export async function findPerson(client: EdgeClient, text: string): Promise<UserItem> {
  return sole(await client.list(USERS_PATH, userItem), text.toLowerCase(), ({ email }) => email, "person", "people");
}

/** A name means a revoked key, whose usage may still be asked for, only if no other key has it. */
export async function findKeyId(client: EdgeClient, text: string): Promise<string> {
  if (/^key_[0-9a-f]+$/.test(text)) return text;
  const named = (await client.list(KEYS_PATH, keyItem)).filter(({ name }) => name === text);
  const live = named.filter(({ revoked_at }) => !revoked_at);
  return sole(live.length > 0 ? live : named, text, ({ name }) => name, "key", "keys").id;
}

export async function teamIds(client: EdgeClient, texts: string[] | undefined): Promise<string[] | undefined> {
  return texts && (await Promise.all(texts.map((text) => findTeam(client, text)))).map(({ id }) => id);
}

/** Returns the name of an id, or the id itself for what has been deleted. */
export async function namesIn(client: EdgeClient, ...paths: string[]): Promise<(id: string) => string> {
  const named = teamItem.pick({ id: true, name: true });
  const items = (await Promise.all(paths.map((path) => client.list(path, named)))).flat();
  const names = new Map(items.map(({ id, name }) => [id, name]));
  return (id) => names.get(id) ?? id;
}

function sole<Item extends { id: string }>(
  items: Item[],
  text: string,
  nameOf: (item: Item) => string,
  noun: string,
  command: string,
): Item {
  const byId = items.filter(({ id }) => id === text);
  const found = byId.length > 0 ? byId : items.filter((item) => nameOf(item) === text);
  const [first, second] = found;
  if (!first) throw new Failure(`There is no ${noun} ${text}. laneway ${command} lists them.`);
  if (!second) return first;
  throw new Failure(`More than one ${noun} is named ${text}. Give an id: ${found.map(({ id }) => id).join(", ")}`);
}
