import { Plus } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { CloudItem, CloudTest } from "../../../../schema/admin.ts";
import { admin } from "../../api/call.ts";
import { useAction } from "../../api/queries.ts";
import { useMe } from "../../api/session.ts";
import { ProviderStatus } from "../../fleet/lane-states.tsx";
import { useClouds } from "../../live/fleet.ts";
import { Button } from "../../parts/button.tsx";
import { Card, Facts, Page, Status, Tags } from "../../parts/layout.tsx";
import { Menu } from "../../parts/menu.tsx";
import { NotForRole } from "../../parts/not-for-role.tsx";
import { confirmFirst, openDialog } from "../../parts/open-dialog.tsx";
import { Empty, Loading } from "../../parts/states.tsx";
import { type Column, Table } from "../../parts/table.tsx";
import { duration, moment, UNKNOWN, words } from "../../text/format.ts";
import { PRIVACY_NAMES } from "../../text/privacy.ts";
import { CloudForm, KeysForm } from "./cloud-form.tsx";

type KeyRow = CloudItem["keys"][number] & { index: number; test: CloudTest["keys"][number] | undefined };

const KEY_COLUMNS: Column<KeyRow>[] = [
  { head: "Key", cell: ({ hint }) => <code>{hint}</code> },
  {
    head: "State",
    cell: ({ state, until }) => <Status tone={KEY_TONES[state] ?? "bad"}>{withEnd(state, until)}</Status>,
  },
  {
    head: "Test",
    kind: "prose",
    cell: ({ test }) => (test ? <TestResult {...test} /> : <span className="muted">{UNKNOWN}</span>),
  },
];
const KEY_TONES: Record<string, string> = { ready: "good", rate_limited: "warn" };

export function ProvidersPage(): ReactNode {
  const clouds = useClouds();
  if (useMe().role !== "admin")
    return (
      <Page title="Providers">
        <NotForRole />
      </Page>
    );
  const add = (
    <Button look="primary" icon={Plus} onClick={() => openDialog("Add a cloud provider", <CloudForm />)}>
      Add a cloud
    </Button>
  );
  return (
    <Page title="Providers" actions={add}>
      {!clouds?.length && (
        <Card>
          {clouds ? (
            <Empty title="No cloud providers">
              Add Azure or any endpoint that speaks OpenAI's API. It takes the requests that your hosts cannot start in
              time, and serves models that they lack.
            </Empty>
          ) : (
            <Loading />
          )}
        </Card>
      )}
      {clouds?.map((cloud) => (
        <Cloud key={cloud.id} cloud={cloud} />
      ))}
    </Page>
  );
}

function withEnd(state: string, until: string | null): string {
  return until ? `${words(state)} until ${moment(until)}` : words(state);
}

function TestResult({ ok, message, duration_ms }: CloudTest["keys"][number]): ReactNode {
  return ok ? <span>Answered in {duration(duration_ms)}</span> : <span className="bad">{message}</span>;
}

function Cloud({ cloud }: { cloud: CloudItem }): ReactNode {
  const hints = cloud.keys.map(({ hint }) => hint).join();
  const [tested, setTested] = useState<CloudTest & { hints: string }>();
  // A result says nothing of the keys that replaced those it tried.
  const tests = tested?.hints === hints ? tested.keys : [];
  const [testing, act] = useAction();
  const test = (): Promise<void> =>
    admin<CloudTest>("POST", `/providers/${cloud.id}/test`, {}).then((result) => setTested({ ...result, hints }));
  const cause = !cloud.draining && cloud.unavailable_cause;
  return (
    <Card
      title={cloud.name}
      beside={
        cause ? (
          <Status tone="warn">{withEnd(cause, cloud.unavailable_until)}</Status>
        ) : (
          <ProviderStatus status={cloud.status} />
        )
      }
      actions={
        <>
          <Button pending={testing} onClick={() => act(test)}>
            Test
          </Button>
          <Button onClick={() => openDialog(`Rotate the keys of ${cloud.name}`, <KeysForm cloud={cloud} />)}>
            Rotate keys
          </Button>
          <CloudMenu cloud={cloud} />
        </>
      }
    >
      <div className="card-body wide-facts">
        <Facts
          facts={{
            Endpoint: <code>{cloud.base_url}</code>,
            "Privacy level": PRIVACY_NAMES[cloud.privacy],
            Models: <Tags tags={cloud.models.map(({ name }) => name)} />,
            Test: cloud.keys.length === 0 && tests[0] ? <TestResult {...tests[0]} /> : undefined,
          }}
        />
      </div>
      {cloud.keys.length > 0 && (
        <Table
          label={`Keys of ${cloud.name}`}
          columns={KEY_COLUMNS}
          items={cloud.keys.map((key, index) => ({ ...key, index, test: tests[index] }))}
          keyOf={({ index }) => String(index)}
        />
      )}
    </Card>
  );
}

function CloudMenu({ cloud }: { cloud: CloudItem }): ReactNode {
  const [pending, act] = useAction();
  const path = `/providers/${cloud.id}`;
  const drain = (): void =>
    confirmFirst({
      title: `Drain ${cloud.name}?`,
      consequence: "It gets no new requests until it is resumed.",
      verb: "Drain",
      action: () => admin("POST", `${path}/drain`, {}),
    });
  const remove = (): void =>
    confirmFirst({
      title: `Remove ${cloud.name}?`,
      consequence: "Its stored keys are erased, and models that only it serves stop answering.",
      verb: "Remove",
      action: () => admin("DELETE", path),
    });
  return (
    <Menu
      label={`More for ${cloud.name}`}
      pending={pending}
      items={[
        { label: "Edit", run: () => openDialog(`Edit ${cloud.name}`, <CloudForm cloud={cloud} />) },
        cloud.draining
          ? { label: "Resume", run: () => act(() => admin("POST", `${path}/resume`, {})) }
          : { label: "Drain", run: drain },
        { label: "Remove", danger: true, run: remove },
      ]}
    />
  );
}
