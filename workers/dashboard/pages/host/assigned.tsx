import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import type { AssignedModel, InstallableEngine } from "../../../../schema/host-care.ts";
import type { Assignment } from "../../../../schema/hosts.ts";
import { admin } from "../../api/call.ts";
import { useMe } from "../../api/session.ts";
import { Button } from "../../parts/button.tsx";
import { TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import { Card, Status } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Empty } from "../../parts/states.tsx";
import { byName, type Column, Table } from "../../parts/table.tsx";
import { UNKNOWN, words } from "../../text/format.ts";
import { AssignForm } from "./assign-form.tsx";
import { Downloads } from "./downloads.tsx";

const ENGINES: InstallableEngine[] = ["llama.cpp", "vllm"];
const TONES: Record<Assignment["state"], string> = {
  waiting: "off",
  working: "warn",
  done: "good",
  refused: "bad",
  failed: "bad",
};

export function Assigned({ host }: { host: HostItem }): ReactNode {
  const isAdmin = useMe().role === "admin";
  return (
    <>
      <Downloads host={host} />
      <Models host={host} isAdmin={isAdmin} />
      <Engines host={host} isAdmin={isAdmin} />
    </>
  );
}

function Outcome({ host, kind, name }: { host: HostItem; kind: Assignment["kind"]; name: string }): ReactNode {
  const outcome = host.assignments.find((each) => each.kind === kind && each.name === name);
  if (!outcome) return <span className="muted">{UNKNOWN}</span>;
  return (
    <>
      <Status tone={TONES[outcome.state]}>
        {outcome.state === "waiting" ? "Waiting for the host" : words(outcome.state)}
      </Status>
      {outcome.detail && <p className="small muted">{outcome.detail}</p>}
    </>
  );
}

function Models({ host, isAdmin }: { host: HostItem; isAdmin: boolean }): ReactNode {
  const allowed = host.care?.allows.models !== false;
  const assign = (model?: AssignedModel): void =>
    openDialog(
      model ? `Change ${model.name}` : `Assign a model to ${host.name}`,
      <AssignForm hostId={host.id} model={model} />,
    );
  const unassign = (model: string): void =>
    confirmFirst({
      title: `Take ${model} from ${host.name}?`,
      consequence: "Its running requests finish, and its lane stops. Its files stay until a clean-up.",
      verb: "Unassign",
      action: () => admin("POST", "/care/unassign", { hosts: [host.id], model }),
    });
  const columns: Column<AssignedModel>[] = [
    { head: "Model", cell: ({ name }) => <span className="named">{name}</span> },
    { head: "Source", kind: "prose", from: "tablet", cell: ({ source }) => <code>{source}</code> },
    { head: "Outcome", kind: "prose", cell: ({ name }) => <Outcome host={host} kind="model" name={name} /> },
    {
      head: "Actions",
      kind: "actions",
      cell: (model) =>
        isAdmin && (
          <Menu
            label={`More for ${model.name}`}
            items={[
              { label: "Change or retry", run: () => assign(model) },
              { label: "Unassign", danger: true, run: () => unassign(model.name) },
            ]}
          />
        ),
    },
  ];
  return (
    <Card
      title="Assigned models"
      actions={
        isAdmin &&
        allowed && (
          <Button icon={Plus} onClick={() => assign()}>
            Assign a model
          </Button>
        )
      }
    >
      {host.intent.models.length > 0 ? (
        <Table label="Assigned models" columns={columns} items={host.intent.models} keyOf={byName} />
      ) : allowed ? (
        <Empty title="No model is assigned">
          An admin can name one by its source, and the host downloads and serves it.
        </Empty>
      ) : (
        <Empty title="This host takes no assigned models">
          Its owner can opt in with <code>{"allow_admin: { models: true }"}</code> in the agent's config.
        </Empty>
      )}
    </Card>
  );
}

function Engines({ host, isAdmin }: { host: HostItem; isAdmin: boolean }): ReactNode {
  const allowed = host.care?.allows.engines !== false;
  const columns: Column<InstallableEngine>[] = [
    { head: "Engine", cell: (engine) => <span className="named">{engine}</span> },
    { head: "Next load runs", cell: (engine) => versionOf(host, engine) },
    {
      head: "Asked for",
      from: "tablet",
      cell: (engine) => host.intent.engines[engine] ?? <span className="muted">{UNKNOWN}</span>,
    },
    { head: "Outcome", kind: "prose", cell: (engine) => <Outcome host={host} kind="engine" name={engine} /> },
    {
      head: "Actions",
      kind: "actions",
      cell: (engine) =>
        isAdmin &&
        (allowed || engine in host.intent.engines) && (
          <Menu
            label={`More for ${engine}`}
            items={[
              {
                label: "Set version",
                run: () => openDialog(`Version of ${engine}`, <EngineForm host={host} engine={engine} />),
              },
            ]}
          />
        ),
    },
  ];
  return (
    <Card title="Engines" actions={host.care && <span className="small muted">Agent {host.care.agent_version}</span>}>
      <Table label="Engines" columns={columns} items={ENGINES} keyOf={String} />
      {!allowed && (
        <div className="table-foot">
          <p className="muted">
            Admins can set versions once the owner opts in with <code>{"allow_admin: { engines: true }"}</code> in the
            agent's config.
          </p>
        </div>
      )}
    </Card>
  );
}

function versionOf(host: HostItem, engine: InstallableEngine): ReactNode {
  const reported = host.care?.engines.find((each) => each.engine === engine);
  return reported?.version ?? <span className="muted">{reported ? "The owner's own" : UNKNOWN}</span>;
}

function EngineForm({ host, engine }: { host: HostItem; engine: InstallableEngine }): ReactNode {
  return (
    <Form
      submit="Save"
      action={(values) =>
        admin("POST", "/care/engine", { hosts: [host.id], engine, version: values.optional("version") ?? null })
      }
    >
      <TextField
        name="version"
        label="Version"
        hint="It is installed beside the running one, and each lane takes it up at its next load. Blank goes back to the host's own."
        defaultValue={host.intent.engines[engine]}
      />
    </Form>
  );
}
