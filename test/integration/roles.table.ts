// Who may call what. It is written by hand and apart from the routes' own declarations, so that a new route, or a
// wider one, fails a test until someone has decided here that it is meant.

export type Visitor =
  | "nobody"
  | "a guesser"
  | "a client with no key set"
  | "a join token"
  | "a host"
  | "an API key"
  | "a metrics key"
  | "a member"
  | "a host owner"
  | "an admin"
  | "the admin key";

const ADMINS: Visitor[] = ["an admin", "the admin key"];

/** A path that starts with `~` is under `/admin/v1`. */
const TABLE: [Visitor[] | "anyone", string][] = [
  [
    "anyone",
    `GET /health
     GET /openapi.json
     GET /install.sh
     GET /agent/laneway.mjs
     GET /agent/laneway.mjs.sha256
     GET /agent/probe
     GET /
     GET /access/{tab}
     GET /account
     GET /add-host
     GET /assets/{name}
     GET /hosts/{id}
     GET /hosts/{id}/{tab}
     GET /invite
     GET /playground
     GET /providers
     GET /requests
     GET /setup
     GET /usage
     GET,POST ~/sign-in
     POST ~/sign-in/admin-key
     POST ~/invitations/preview
     POST ~/invitations/accept
     POST ~/oidc/start
     GET ~/oidc/callback`,
  ],
  [["a join token"], "POST /agent/v1/join"],
  [["a host"], "GET /agent/v1/tunnel"],
  [["a host"], "GET /agent/v1/standing"],
  [
    ["an API key", "a metrics key", "the admin key"],
    `GET /v1/models
     GET /v1/models/{id}
     GET /api/version
     GET /api/tags
     GET /api/ps
     POST /api/show`,
  ],
  [
    ["an API key", "the admin key"],
    `POST /v1/chat/completions
     POST /v1/completions
     POST /v1/responses
     POST /v1/responses/compact
     POST /v1/responses/input_tokens
     POST /v1/messages
     POST /v1/messages/count_tokens
     POST /v1/embeddings
     POST /v1/rerank
     POST /v1/reranking
     POST /v1/audio/speech
     POST /v1/audio/transcriptions
     POST /v1/images/generations
     POST /v1/images/edits
     POST /api/chat
     POST /api/generate
     POST /api/embed
     POST /api/embeddings`,
  ],
  [["a metrics key", ...ADMINS], "GET /metrics"],
  [
    ["a member", "a host owner", ...ADMINS],
    `GET ~/me
     POST ~/me/password
     POST ~/sign-out
     GET ~/teams
     GET ~/teams/{id}
     GET,POST ~/keys
     GET,PATCH,DELETE ~/keys/{id}
     POST ~/keys/{id}/rotate
     POST ~/playground
     GET ~/models
     GET ~/models/{name}
     GET ~/requests
     GET ~/requests/export
     GET ~/requests/{id}
     GET ~/usage
     GET ~/budgets
     GET ~/live`,
  ],
  [
    ["a host owner", ...ADMINS],
    `GET,POST ~/join-tokens
     GET,DELETE ~/join-tokens/{id}
     GET ~/providers
     GET,PATCH,DELETE ~/providers/{provider}
     GET ~/providers/{provider}/history
     GET ~/providers/{provider}/logs
     GET ~/providers/{provider}/files
     POST ~/providers/{provider}/clean-up
     POST ~/providers/{provider}/drain
     POST ~/providers/{provider}/resume
     POST ~/providers/{provider}/lanes
     POST ~/care/assign
     POST ~/care/unassign
     POST ~/care/engine
     GET ~/events`,
  ],
  [
    ADMINS,
    `POST ~/setup-link
     GET ~/users
     GET,PATCH,DELETE ~/users/{id}
     POST ~/users/{id}/reset
     GET,POST ~/invitations
     DELETE ~/invitations/{id}
     POST ~/teams
     PATCH,DELETE ~/teams/{id}
     GET,PUT,DELETE ~/oidc
     GET ~/audit
     GET,PUT ~/retention
     POST ~/providers
     POST ~/providers/{provider}/test
     POST ~/providers/{provider}/approve
     POST ~/providers/{provider}/reject
     PUT,DELETE ~/models/{name}
     GET ~/policies
     GET,PUT,DELETE ~/policies/{name}
     GET,PATCH ~/settings
     GET,PUT ~/config
     POST ~/secrets/reseal
     POST ~/explain`,
  ],
];

/** By `METHOD /path`, whether a visitor gets past the check of who is calling. */
export const AUDIENCES = new Map(
  TABLE.flatMap(([welcome, lines]) =>
    lines.split("\n").flatMap((line) => {
      const [methods = "", path = ""] = line.trim().replace("~", "/admin/v1").split(" ");
      const admits = (visitor: Visitor) => welcome === "anyone" || welcome.includes(visitor);
      return methods.split(",").map((method) => [`${method} ${path}`, admits] as const);
    }),
  ),
);
