import { z } from "zod";
import { pageQuery } from "./admin.ts";
import { privacy } from "./catalogue.ts";
import { limits } from "./limits.ts";
import { displayName, modelType, priority } from "./names.ts";

// People, teams and keys in the admin API. In a PATCH, each field given replaces that field whole, and null clears it.

/** It always exists, and holds the admin key and every key that was given no other team. */
export const DEFAULT_TEAM = "team_default";
export const MAX_TEAMS_EACH = 100;
export const MAX_MEMBERS = 5000;

const DAY_S = 86_400;
const id = z.string().min(1).max(64);
const time = z.iso.datetime();
const token = z.string().max(200);
const teamIds = z.array(id).max(MAX_TEAMS_EACH);

export const role = z.enum(["admin", "host_owner", "member"]);
export type Role = z.infer<typeof role>;

/** Who makes an admin call. */
export interface Actor {
  /** A person's or a key's id, or `admin` for the admin key. */
  id: string;
  name: string;
  role: Role;
  userId: string | null;
  teamIds: string[];
}

export const ADMIN_KEY_ACTOR: Actor = { id: "admin", name: "Admin key", role: "admin", userId: null, teamIds: [] };

export const email = z
  .string()
  .trim()
  .max(254)
  .regex(/^[!-?A-~]+@[\w.-]+$/, "must be an email address, such as ada@example.org")
  .toLowerCase();
const typedPassword = z.string().max(256, "must be at most 256 characters");
const newPassword = typedPassword.min(12, "must be at least 12 characters");

export const me = z.object({
  id: z.string(),
  name: z.string(),
  role,
  /** Null for the admin key. */
  user_id: z.string().nullable(),
  email: z.string().nullable(),
  has_password: z.boolean(),
  /** An admin may use every team, and not only these. */
  teams: z.array(z.object({ id: z.string(), name: z.string() })),
});
export type Me = z.infer<typeof me>;

export const signInOptions = z.object({
  /** No person is an admin yet, so the way in is the admin key or a set-up link. */
  needs_setup: z.boolean(),
  oidc: z.object({ name: z.string() }).nullable(),
  /** Who is signed in already, so that a page can ask without being refused. */
  me: me.nullable(),
});
export type SignInOptions = z.infer<typeof signInOptions>;

export const signIn = z.strictObject({ email, password: typedPassword });
export const signInWithKey = z.strictObject({ admin_key: z.string().max(5120) });
export const changePassword = z.strictObject({ current_password: typedPassword, new_password: newPassword });

export const userItem = z.object({
  id: z.string(),
  name: z.string(),
  email: z.string(),
  role,
  team_ids: z.array(z.string()),
  disabled: z.boolean(),
  has_password: z.boolean(),
  has_oidc: z.boolean(),
  created_at: time,
  signed_in_at: time.nullable(),
});
export type UserItem = z.infer<typeof userItem>;

export const userQuery = pageQuery.extend({ team_id: id.optional() });
export const patchUser = z
  .strictObject({ name: displayName, role, team_ids: teamIds, disabled: z.boolean() })
  .partial();

export const teamItem = z.object({
  id: z.string(),
  name: z.string(),
  members: z.array(z.object({ id: z.string(), name: z.string() })),
  limits: limits.nullable(),
  /** Whether its prompts and replies are kept in the log. */
  keep_content: z.boolean(),
  created_at: time,
});
export type TeamItem = z.infer<typeof teamItem>;

export const teamQuery = pageQuery.extend({
  cursor: z
    .string()
    .regex(/^team_(default|[0-9a-f]{28})$/, "must be a next_cursor from an earlier page")
    .optional(),
});

export const patchTeam = z
  .strictObject({
    name: displayName,
    member_ids: z.array(id).max(MAX_MEMBERS),
    limits: limits.nullable(),
    keep_content: z.boolean(),
  })
  .partial();
export const createTeam = patchTeam.required({ name: true });

/** `setup` makes the first admin, `invite` a new person, and `reset` a new password for a person. */
export const invitationKind = z.enum(["setup", "invite", "reset"]);
export type InvitationKind = z.infer<typeof invitationKind>;

export const invitationItem = z.object({
  id: z.string(),
  kind: invitationKind,
  /** Null for `setup`, whose holder gives their own. */
  email: z.string().nullable(),
  role,
  team_ids: z.array(z.string()),
  created_at: time,
  expires_at: time,
});
export type InvitationItem = z.infer<typeof invitationItem>;

/** Shown once. `path` is `/invite#TOKEN` or `/setup#TOKEN`. */
export const newInvitation = invitationItem.extend({ token: z.string(), path: z.string() });
export type NewInvitation = z.infer<typeof newInvitation>;

export const createInvitation = z.strictObject({
  email,
  role: role.default("member"),
  team_ids: teamIds.default([DEFAULT_TEAM]),
  expires_in_s: z
    .int()
    .min(1)
    .max(30 * DAY_S)
    .default(7 * DAY_S),
});
export const previewInvitation = z.strictObject({ token });
export const acceptInvitation = z.strictObject({
  token,
  password: newPassword,
  /** Left out, a new person is called by their email address. */
  name: displayName.optional(),
  /** For `setup` only, which needs it. */
  email: email.optional(),
});

/** The type of model that a route serves, or `metrics` for `/metrics`. */
export const routeKind = z.enum([...modelType.options, "metrics"]);
export type RouteKind = z.infer<typeof routeKind>;

export const patchKey = z
  .strictObject({
    name: displayName,
    /** Null allows every model. */
    models: z.array(displayName).min(1).max(256).nullable(),
    /** Null allows every kind but `metrics`. */
    routes: z.array(routeKind).min(1).max(16).nullable(),
    max_priority: priority,
    privacy,
    /** Null lets each request choose. */
    policy: displayName.nullable(),
    limits: limits.nullable(),
    expires_at: z.iso.datetime({ offset: true, error: "must be a time, such as 2030-01-31T12:00:00Z" }).nullable(),
  })
  .partial();
export type KeyPatch = z.infer<typeof patchKey>;

export const createKey = patchKey.required({ name: true }).extend({
  /** Left out, the owner's only team, or for an admin the default team. */
  team_id: id.optional(),
  /** Its owner. Left out, whoever is signed in; an admin may give null, for a key that outlasts any person. */
  user_id: id.nullable().optional(),
});

export const rotateKey = z.strictObject({
  /** How long the old secret goes on working. */
  overlap_s: z
    .int()
    .min(0)
    .max(30 * DAY_S)
    .default(DAY_S),
});

export const keyQuery = pageQuery.extend({ team_id: id.optional(), user_id: id.optional() });

export const keyItem = z.object({
  id: z.string(),
  name: z.string(),
  hint: z.string(),
  team_id: z.string(),
  user_id: z.string().nullable(),
  models: z.array(z.string()).nullable(),
  routes: z.array(routeKind).nullable(),
  max_priority: priority,
  privacy,
  policy: z.string().nullable(),
  limits: limits.nullable(),
  /** An admin set its terms, so its owner may tighten them but not loosen them. */
  managed: z.boolean(),
  created_at: time,
  expires_at: time.nullable(),
  /** Until when the secret from before its last rotation works. */
  overlap_until: time.nullable(),
  revoked_at: time.nullable(),
});
export type KeyItem = z.infer<typeof keyItem>;

export const newKey = keyItem.extend({ key: z.string() });
export type NewKey = z.infer<typeof newKey>;

export const playgroundQuery = z.object({ key_id: id.optional() });

const domain = z
  .string()
  .regex(/^[\w-]+(\.[\w-]+)*$/, "must be a domain, such as example.org")
  .max(253)
  .toLowerCase();

export const oidcSettings = z.object({
  /** For the sign-in button. */
  name: displayName.default("Single sign-on"),
  issuer: z.url({ protocol: /^https?$/, error: "must be a URL, such as https://accounts.google.com" }).max(2000),
  client_id: displayName,
  /** For a provider that holds each client to one. Left out, `client_secret_post` if the provider has it. */
  client_auth: z.enum(["client_secret_basic", "client_secret_post"]).optional(),
  /** Anyone with a verified address in one of these may join. Others need an invitation. */
  allowed_domains: z.array(domain).max(64).default([]),
  default_role: role.exclude(["admin"]).default("member"),
  default_team_ids: teamIds.default([DEFAULT_TEAM]),
});
export type OidcSettings = z.infer<typeof oidcSettings>;

export const putOidc = z.strictObject({
  ...oidcSettings.shape,
  /** Left out, the stored one is kept, if the issuer and the client are the same. */
  client_secret: z
    .string()
    .regex(/^[!-~]{1,4096}$/, "must be up to 4096 printable ASCII characters, with no space")
    .optional(),
});

/** The provider must allow the redirect URI that is the edge's origin and this. */
export const OIDC_CALLBACK_PATH = "/admin/v1/oidc/callback";
export const oidcItem = z.object({ settings: oidcSettings.nullable(), callback_path: z.string() });
export type OidcItem = z.infer<typeof oidcItem>;

export const startOidc = z.strictObject({ invitation: token.optional() });

export const auditItem = z.object({
  id: z.string(),
  at: time,
  actor_id: z.string(),
  actor: z.string(),
  /** The method and the route, such as `DELETE /admin/v1/keys/{id}`. */
  action: z.string(),
  summary: z.string(),
  /** The id or name of what was changed. */
  target: z.string().nullable(),
  /** The fields that were sent. The value of one that could hold a secret is left out. */
  details: z.record(z.string(), z.unknown()),
  /** `failed` and `unknown` (under way, or the edge stopped) may each have taken effect. */
  outcome: z.enum(["done", "failed", "unknown"]),
  request_id: z.string(),
});
export type AuditItem = z.infer<typeof auditItem>;

export const auditQuery = pageQuery.extend({
  actor_id: id.optional(),
  action: z.string().max(200).optional(),
  target: z.string().max(200).optional(),
  since: z.iso.datetime({ offset: true }).optional(),
  until: z.iso.datetime({ offset: true }).optional(),
});
