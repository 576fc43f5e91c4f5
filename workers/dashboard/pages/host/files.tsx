import type { ReactNode } from "react";
import type { HostItem } from "../../../../schema/admin.ts";
import type { CleanUpResult, ModelFile, ModelFileList } from "../../../../schema/model-files.ts";
import { admin } from "../../api/call.ts";
import { useAction, useRead } from "../../api/queries.ts";
import { Button } from "../../parts/button.tsx";
import { Form } from "../../parts/form.tsx";
import { Card, Facts } from "../../parts/layout.tsx";
import { Ago } from "../../parts/now.tsx";
import { openDialog } from "../../parts/open-dialog.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { byId, type Column, Table } from "../../parts/table.tsx";
import { toast } from "../../parts/toasts.tsx";
import { bytes, count } from "../../text/format.ts";
import { Downloads } from "./downloads.tsx";

const REFRESH_MS = 10_000;
const KEPT = { downloading: "Downloading", configured: "In use", protected: "Protected" };

const COLUMNS: Column<ModelFile>[] = [
  {
    head: "Source",
    kind: "prose",
    cell: ({ source, complete }) => (
      <>
        <code>{source}</code> {!complete && <span className="tag">Partial</span>}
      </>
    ),
  },
  { head: "Size", kind: "number", cell: ({ size_bytes }) => bytes(size_bytes) },
  { head: "Last used", kind: "number", from: "tablet", cell: ({ last_used_at }) => <Ago at={last_used_at} /> },
];

export function Files({ host }: { host: HostItem }): ReactNode {
  const files = useRead<ModelFileList>("settings", `/providers/${host.id}/files`, { everyMs: REFRESH_MS });
  const columns: Column<ModelFile>[] = [
    ...COLUMNS,
    {
      head: "Actions",
      kind: "actions",
      cell: ({ id, kept }) => (
        <div className="row">
          {kept ? <span className="tag">{KEPT[kept]}</span> : <CleanUp host={host} ids={[id]} />}
        </div>
      ),
    },
  ];
  return (
    <>
      <Downloads host={host} />
      <Card title="Model files" actions={files.data?.items.some(({ kept }) => !kept) && <CleanUp host={host} />}>
        <Loaded query={files}>
          {({ items, omitted, disk }) => (
            <>
              <div className="card-body">
                <Facts
                  facts={{
                    Downloaded: bytes(disk.used_bytes),
                    "Still to come": bytes(disk.reserved_bytes),
                    Budget: disk.budget_bytes === null ? "None" : bytes(disk.budget_bytes),
                    "Free on the disk": bytes(disk.free_bytes),
                  }}
                />
              </div>
              {items.length === 0 ? (
                <Empty title="Nothing is downloaded">
                  Only files that Laneway fetched itself are listed here, and only they are ever deleted.
                </Empty>
              ) : (
                <Table label="Model files" columns={columns} items={items} keyOf={byId} />
              )}
              {omitted > 0 && (
                <p className="table-foot muted">{count(omitted)} more recently used ones are not listed.</p>
              )}
            </>
          )}
        </Loaded>
      </Card>
    </>
  );
}

/** Deletes exactly what its preview showed. */
function CleanUp({ host, ids }: { host: HostItem; ids?: string[] }): ReactNode {
  const [pending, act] = useAction();
  const cleanUp = (request: object): Promise<CleanUpResult> => admin("POST", `/providers/${host.id}/clean-up`, request);

  async function preview(): Promise<void> {
    const { removed, freed_bytes } = await cleanUp({ ids, preview: true });
    if (removed.length === 0) return toast("There is nothing to delete: it is all in use or protected.");
    const remove = (): Promise<void> =>
      cleanUp({ ids: removed.map(byId), preview: false }).then((done) =>
        toast(`Freed ${bytes(done.freed_bytes)} on ${host.name}.`),
      );
    openDialog(
      `Delete from ${host.name}?`,
      <Form submit="Delete" danger action={remove}>
        <p>This frees {bytes(freed_bytes)}. A model that is wanted again is downloaded again.</p>
        <Table label="Files to delete" columns={COLUMNS} items={removed} keyOf={byId} />
      </Form>,
    );
  }

  return (
    <Button pending={pending} onClick={() => act(preview)}>
      {ids ? "Delete" : "Clean up"}
    </Button>
  );
}
