import { Link } from "@tanstack/react-router";
import type { ReactNode } from "react";
import type { ModelItem } from "../../../../schema/admin.ts";
import { admin } from "../../api/call.ts";
import { useMe } from "../../api/session.ts";
import { ReadinessStatus } from "../../fleet/readiness.tsx";
import { Button } from "../../parts/button.tsx";
import { Dialog } from "../../parts/dialog.tsx";
import { Facts } from "../../parts/layout.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { type Column, Table } from "../../parts/table.tsx";
import { count, exactMoney, UNKNOWN, wait, words } from "../../text/format.ts";
import { ModelForm } from "./model-form.tsx";

type Deployment = ModelItem["deployments"][number];
type Fit = ModelItem["would_fit"][number];

const RUNS: Column<Deployment>[] = [
  { head: "Provider", cell: (each) => (each.kind === "host" ? <HostName {...each} /> : each.provider || "A cloud") },
  {
    head: "State",
    cell: ({ tier }) => (
      <>
        <ReadinessStatus tiers={[tier]} />
        {tier?.endsWith("_reclaim") && <span className="tag">Needs room</span>}
      </>
    ),
  },
  { head: "Expected wait", kind: "number", cell: ({ expected_wait_ms }) => wait(expected_wait_ms) },
];

const FITS: Column<Fit>[] = [
  { head: "Host", cell: (each) => <HostName {...each} /> },
  { head: "Memory", cell: ({ fits_now }) => (fits_now ? "Free now" : "Needs room") },
  { head: "Expected wait", kind: "number", cell: ({ expected_wait_ms }) => wait(expected_wait_ms) },
];

export function ModelSheet({ model, onClose }: { model: ModelItem; onClose(): void }): ReactNode {
  const { name, deployments, would_fit, prices } = model;
  const listed = (names: string[] | undefined): string => (names ? names.join(", ") || "None" : UNKNOWN);
  const price = (amount: number | undefined): string | undefined =>
    amount === undefined ? undefined : exactMoney(amount);
  return (
    <Dialog sheet title={name} onClose={onClose}>
      {model.description && <p className="muted">{model.description}</p>}
      <Actions model={model} />
      <Facts
        facts={{
          Type: deployments[0] ? words(deployments[0].type) : UNKNOWN,
          Aliases: listed(model.aliases),
          Fallbacks: listed(model.fallbacks),
          Replicas:
            model.max_replicas === undefined
              ? `${model.min_replicas} or more`
              : `${model.min_replicas} to ${model.max_replicas}`,
          "Context length": count(model.context_length),
          Capabilities: listed(model.capabilities?.map(words)),
          "Input / 1M tokens": price(prices?.input),
          "Cached / 1M tokens": price(prices?.cached),
          "Output / 1M tokens": price(prices?.output),
          "An image": price(prices?.image),
          "A minute of audio": price(prices?.audio_minute),
        }}
      />
      <h3>Where it runs</h3>
      {deployments.length > 0 ? (
        <Table
          label="Where it runs"
          columns={RUNS}
          items={deployments}
          keyOf={(each) => each.provider_id || String(deployments.indexOf(each))}
        />
      ) : (
        <p className="muted">No provider offers it. Requests for it go to its fallbacks.</p>
      )}
      {would_fit.length > 0 && (
        <>
          <h3>Where it would fit</h3>
          <Table
            label="Where it would fit"
            columns={FITS}
            items={would_fit}
            keyOf={(each) => each.provider_id || String(would_fit.indexOf(each))}
          />
        </>
      )}
    </Dialog>
  );
}

function HostName({ provider, provider_id }: { provider: string; provider_id: string }): ReactNode {
  if (!provider_id) return <span className="muted">A host</span>;
  return (
    <Link className="link" to={`/hosts/${provider_id}`}>
      {provider}
    </Link>
  );
}

function Actions({ model }: { model: ModelItem }): ReactNode {
  const { name } = model;
  const isAdmin = useMe().role === "admin";
  const clear = (): void =>
    confirmFirst({
      title: `Clear the settings of ${name}?`,
      consequence: "Its aliases, fallbacks, prices and placement rules go. Providers that serve it go on doing so.",
      verb: "Clear",
      action: () => admin("DELETE", `/models/${encodeURIComponent(name)}`),
    });
  return (
    <div className="row">
      {isAdmin && (
        <Button look="primary" onClick={() => openDialog(`Settings of ${name}`, <ModelForm model={model} />)}>
          Edit
        </Button>
      )}
      {model.deployments.some(({ type }) => type === "chat") && (
        <Link className="button" to="/playground" search={{ model: name }}>
          Try it
        </Link>
      )}
      <Link className="button" to="/requests" search={{ model: name }}>
        Requests
      </Link>
      {isAdmin && model.configured && (
        <Button look="quiet" onClick={clear}>
          Clear settings
        </Button>
      )}
    </div>
  );
}
