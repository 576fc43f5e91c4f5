import type { ReactNode } from "react";
import type { CandidateRecord, Decision } from "../../../../schema/decision.ts";
import type { RequestDetail } from "../../../../schema/request-record.ts";
import { useNames } from "../../api/lists.ts";
import { useRead } from "../../api/queries.ts";
import { Dialog } from "../../parts/dialog.tsx";
import { Facts } from "../../parts/layout.tsx";
import { Loaded } from "../../parts/states.tsx";
import { type Column, Table } from "../../parts/table.tsx";
import { clock, count, day, duration, exactMoney, plural, UNKNOWN, wait, words } from "../../text/format.ts";
import { PRIVACY_NAMES } from "../../text/privacy.ts";
import { TIER_NAMES } from "../../text/tiers.ts";
import { Outcome } from "./outcome.tsx";
import { Waterfall } from "./stages.tsx";

type Candidate = CandidateRecord & { place: number; chosen: boolean };

const CANDIDATES: Column<Candidate>[] = [
  {
    head: "Provider",
    cell: ({ provider, chosen }) => <span className={chosen ? "named" : undefined}>{provider || "A host"}</span>,
  },
  { head: "Model", from: "tablet", cell: ({ model }) => model },
  { head: "State", from: "tablet", cell: ({ tier }) => TIER_NAMES[tier] },
  { head: "Expected wait", kind: "number", cell: ({ expected_wait_ms }) => wait(expected_wait_ms) },
  { head: "Score", kind: "number", from: "tablet", cell: ({ score }) => score?.toFixed(2) ?? UNKNOWN },
  { head: "Verdict", kind: "prose", cell: verdictOf },
];

export function RequestSheet({ id, onClose }: { id: string; onClose(): void }): ReactNode {
  // A request that has only just ended may not be written yet, and this topic asks again when it is.
  const request = useRead<RequestDetail>("requests", `/requests/${encodeURIComponent(id)}`);
  return (
    <Dialog sheet title="Request" onClose={onClose}>
      <Loaded query={request}>{(data) => <Detail request={data} />}</Loaded>
    </Dialog>
  );
}

function Detail({ request }: { request: RequestDetail }): ReactNode {
  const nameOf = useNames();
  const about = request.estimated ? "about " : "";
  return (
    <>
      <p className="row loose">
        <Outcome request={request} />
        <code className="muted">{request.id}</code>
      </p>
      {request.error && (
        <p className="notice" data-tone={request.outcome === "failed" ? "bad" : "none"}>
          {request.error}
        </p>
      )}
      <Facts
        facts={{
          Time: `${day(request.at)}, ${clock(request.at)}`,
          "Asked for": request.requested_model || UNKNOWN,
          "Answered by": request.model ? `${request.model} on ${request.provider}` : "Nobody",
          Lane: request.lane ?? undefined,
          Key: nameOf("key", request.key_id),
          Team: nameOf("team", request.team_id),
          Route: request.route ?? undefined,
          Priority: request.priority ? words(request.priority) : undefined,
          "Tokens in": about + count(request.prompt_tokens),
          "Of them cached": request.cached_tokens ? count(request.cached_tokens) : undefined,
          "Tokens out": about + count(request.completion_tokens),
          Images: request.images || undefined,
          Audio: request.audio_ms ? duration(request.audio_ms) : undefined,
          Cost: exactMoney(request.cost),
        }}
      />
      <h3>
        Stages <span className="muted">{duration(request.duration_ms)}</span>
      </h3>
      <Waterfall request={request} />
      <h3>Why it went there</h3>
      {request.decision ? (
        <Why request={request} decision={request.decision} />
      ) : (
        <p className="muted">No choice of provider is recorded for it.</p>
      )}
      {request.attempts.map(({ provider, model, status, cause }, index) => (
        <p key={index} className="notice" data-tone="warn">
          Tried {model} on {provider || "a host"}, which gave {status}: {cause}
        </p>
      ))}
      <Kept name="Prompt" kept={request.content?.prompt} />
      <Kept name="Reply" kept={request.content?.reply} />
    </>
  );
}

function Why({ request, decision }: { request: RequestDetail; decision: Decision }): ReactNode {
  const chosenAt = decision.candidates.findIndex(
    ({ model, provider }) => model === request.model && provider === request.provider,
  );
  const candidates = decision.candidates.map((each, place) => ({ ...each, place, chosen: place === chosenAt }));
  return (
    <>
      <p className="muted">
        The policy “{decision.policy}” ranked {plural(candidates.length + decision.omitted, "candidate")}, with privacy
        set to {PRIVACY_NAMES[decision.privacy].toLowerCase()}.
        {decision.correction_changed && " Expected waits changed which came first."}
        {decision.omitted > 0 && ` The last ${count(decision.omitted)} are not listed.`}
      </p>
      {candidates.length > 0 && (
        <Table label="Candidates" columns={CANDIDATES} items={candidates} keyOf={({ place }) => String(place)} />
      )}
    </>
  );
}

function verdictOf({ chosen, rejected, notes = [] }: Candidate): ReactNode {
  const verdict = chosen ? "Chosen" : rejected ? "Ruled out" : "Not used";
  const why = [...(rejected ? [rejected] : []), ...notes].join(", ").replaceAll("_", " ");
  return <span className={chosen ? undefined : "muted"}>{why ? `${verdict}: ${why}` : verdict}</span>;
}

function Kept({
  name,
  kept,
}: {
  name: string;
  kept: { text: string; truncated: boolean } | null | undefined;
}): ReactNode {
  if (!kept) return null;
  return (
    <>
      <h3>
        {name} {kept.truncated && <span className="muted">cut short</span>}
      </h3>
      <div className="code">
        <pre>{kept.text}</pre>
      </div>
    </>
  );
}
