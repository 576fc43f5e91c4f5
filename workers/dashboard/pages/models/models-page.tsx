import { Plus } from "lucide-react";
import type { ReactNode } from "react";
import { useModels } from "../../api/lists.ts";
import { useMe } from "../../api/session.ts";
import { ModelCounts, tiersOf } from "../../fleet/readiness.tsx";
import { Button } from "../../parts/button.tsx";
import { Card, Page } from "../../parts/layout.tsx";
import { openDialog } from "../../parts/open-dialog.tsx";
import { Empty, Loaded } from "../../parts/states.tsx";
import { useUrlState } from "../../parts/url-state.ts";
import { ModelForm } from "./model-form.tsx";
import { ModelSheet } from "./model-sheet.tsx";
import { ModelTable } from "./model-table.tsx";
import { Policies } from "./policies.tsx";

export function ModelsPage(): ReactNode {
  const isAdmin = useMe().role === "admin";
  const models = useModels();
  const [url, setUrl] = useUrlState();
  const filter = url.find?.trim().toLowerCase() ?? "";
  const chosen = models.data?.find(({ name }) => name === url.model);
  const actions = (
    <>
      <input
        className="input"
        type="search"
        aria-label="Filter models"
        placeholder="Name, alias or tag"
        defaultValue={url.find}
        onChange={({ target }) => setUrl({ find: target.value })}
      />
      {isAdmin && (
        <Button icon={Plus} onClick={() => openDialog("Settings for a new model", <ModelForm />)}>
          Add settings
        </Button>
      )}
    </>
  );
  return (
    <Page title="Models" beside={models.data && <ModelCounts models={models.data.map(tiersOf)} />} actions={actions}>
      <Card>
        <Loaded query={models}>
          {(all) => {
            const shown = all.filter(({ name, aliases, tags }) =>
              [name, ...aliases, ...tags].some((text) => text.toLowerCase().includes(filter)),
            );
            return filter && shown.length === 0 ? (
              <Empty title="No model matches">Try part of a name, an alias or a tag.</Empty>
            ) : (
              <ModelTable models={shown} />
            );
          }}
        </Loaded>
      </Card>
      {isAdmin && <Policies />}
      {chosen && <ModelSheet model={chosen} onClose={() => setUrl({ model: undefined })} />}
    </Page>
  );
}
