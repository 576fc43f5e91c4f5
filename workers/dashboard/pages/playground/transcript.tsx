import { Link } from "@tanstack/react-router";
import { LoaderCircle } from "lucide-react";
import { memo, type ReactNode } from "react";
import type { RequestItem } from "../../../../schema/request-record.ts";
import { useRead } from "../../api/queries.ts";
import { useEndFollower } from "../../parts/end-follower.ts";
import { useNow } from "../../parts/now.tsx";
import { Empty } from "../../parts/states.tsx";
import { duration, plural } from "../../text/format.ts";
import type { Turn } from "./conversation.ts";

export function Transcript({ turns }: { turns: Turn[] }): ReactNode {
  return (
    <div
      className="transcript"
      role="log"
      aria-label="Conversation"
      aria-busy={turns.at(-1)?.state === "open"}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: it must scroll by keyboard.
      tabIndex={0}
      {...useEndFollower(turns)}
    >
      {turns.length === 0 && (
        <Empty title="Ask any model">
          One that is asleep or cold is woken or loaded first. Each reply says how long it waited, and who answered.
        </Empty>
      )}
      {turns.map((turn) => (
        <Exchange key={turn.id} turn={turn} />
      ))}
    </div>
  );
}

const Exchange = memo(function Exchange({ turn }: { turn: Turn }): ReactNode {
  const { body, reply, state, error } = turn;
  const silent = reply.content === "" && reply.reasoning === "";
  return (
    <>
      <p className="said">{body.messages.at(-1)?.content}</p>
      <article className="stack tight" aria-label="Reply">
        {state === "open" && silent && <Waiting turn={turn} />}
        {reply.reasoning && <p className="wrapped muted reasoning">{reply.reasoning}</p>}
        {reply.content && <p className="wrapped">{reply.content}</p>}
        {error && (
          <p className="notice" data-tone="bad" role="alert">
            {error}
          </p>
        )}
        <Footnote turn={turn} />
      </article>
    </>
  );
});

function Waiting({ turn }: { turn: Turn }): ReactNode {
  const waitedS = Math.round((useNow() - turn.startedAtMs) / 1000);
  return (
    <p className="row muted">
      <LoaderCircle className="spin" /> Waiting for {turn.body.model} {waitedS > 0 && `· ${waitedS} s`}
    </p>
  );
}

function Footnote({ turn: { reply, state } }: { turn: Turn }): ReactNode {
  // After a long wait the headers went out before the choice was made, and only the record can tell.
  const lacking = state !== "open" && reply.requestId !== undefined && reply.provider === undefined;
  const record = useRead<RequestItem>("requests", `/requests/${reply.requestId}`, { enabled: lacking }).data;
  const provider = reply.provider ?? record?.provider;
  const queueMs = reply.queueMs ?? record?.queue_ms ?? undefined;
  const facts = [
    provider && `${reply.model ?? record?.model} on ${provider}`,
    queueMs !== undefined && `waited ${duration(queueMs)}`,
    reply.firstTokenMs !== undefined && `first token after ${duration(reply.firstTokenMs)}`,
    reply.tokens !== undefined && plural(reply.tokens, "token"),
    reply.finish === "length" && "cut at the token limit",
    state === "stopped" && "stopped",
  ].filter(Boolean);
  return (
    <p className="small muted">
      {facts.join(" · ")}
      {state !== "open" && reply.requestId && (
        <>
          {facts.length > 0 && " · "}
          <Link to="/requests" search={{ id: reply.requestId }}>
            See the request
          </Link>
        </>
      )}
    </p>
  );
}
