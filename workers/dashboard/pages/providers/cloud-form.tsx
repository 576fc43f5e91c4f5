import { Plus, X } from "lucide-react";
import { type ReactNode, useState } from "react";
import type { CloudItem } from "../../../../schema/admin.ts";
import type { ModelType } from "../../../../schema/names.ts";
import { admin } from "../../api/call.ts";
import { Button } from "../../parts/button.tsx";
import { optionsOf } from "../../parts/choices.tsx";
import { Fields, LinesField, SelectField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";
import { PRIVACY_OPTIONS } from "../../text/privacy.ts";

const TYPES: ModelType[] = ["chat", "embedding", "rerank", "transcription", "speech", "image"];
const APIS = [
  ["openai", "OpenAI"],
  ["azure", "Azure"],
] as const;

type ModelRow = Partial<CloudItem["models"][number]> & { key: number };

export function CloudForm({ cloud }: { cloud?: CloudItem }): ReactNode {
  const [rows, setRows] = useState<ModelRow[]>(cloud?.models.map((model, key) => ({ ...model, key })) ?? [{ key: 0 }]);
  function save(values: FormValues): Promise<unknown> {
    const settings = {
      name: values.text("name"),
      base_url: values.text("base_url"),
      api: values.text("api"),
      api_version: values.optional("api_version") ?? (cloud && null),
      privacy: values.text("privacy"),
      api_keys: values.optionalLines("api_keys"),
      headers: values.text("headers") ? values.pairs("headers") : undefined,
      models: rows.map((_, index) => ({
        name: values.text(`models[${index}].name`),
        upstream_model: values.optional(`models[${index}].upstream_model`),
        type: values.text(`models[${index}].type`),
      })),
    };
    return cloud
      ? admin("PATCH", `/providers/${cloud.id}`, settings)
      : admin("POST", "/providers", { kind: "cloud", ...settings });
  }
  const kept = cloud ? " Blank keeps the stored ones." : "";
  return (
    <Form submit={cloud ? "Save" : "Add"} action={save}>
      <TextField name="name" label="Name" required defaultValue={cloud?.name} />
      <TextField
        name="base_url"
        label="Base URL"
        placeholder="https://api.openai.com/v1"
        required
        defaultValue={cloud?.base_url}
      />
      <Fields>
        <SelectField name="api" label="API" options={APIS} defaultValue={cloud?.api} />
        <TextField name="api_version" label="Azure's API version" defaultValue={cloud?.api_version} />
        <SelectField
          name="privacy"
          label="Privacy level"
          options={PRIVACY_OPTIONS.filter(([level]) => level !== "local")}
          defaultValue={cloud?.privacy ?? "any"}
        />
      </Fields>
      <Fields>
        <LinesField name="api_keys" label="API keys" hint={`One a line. They are stored encrypted.${kept}`} />
        <LinesField name="headers" label="Extra headers" hint={`One name=value a line.${kept}`} />
      </Fields>
      <ModelRows rows={rows} setRows={setRows} />
    </Form>
  );
}

export function KeysForm({ cloud }: { cloud: CloudItem }): ReactNode {
  return (
    <Form
      submit="Replace keys"
      action={(values) => admin("PATCH", `/providers/${cloud.id}`, { api_keys: values.lines("api_keys") })}
    >
      <LinesField
        name="api_keys"
        label="New API keys"
        hint="One a line. They replace all the stored ones at once."
        rows={3}
        required
      />
    </Form>
  );
}

function ModelRows({ rows, setRows }: { rows: ModelRow[]; setRows(rows: ModelRow[]): void }): ReactNode {
  return (
    <>
      {rows.map((row, index) => (
        <div key={row.key} className="model-row">
          <TextField name={`models[${index}].name`} label="Model" required defaultValue={row.name} />
          <TextField
            name={`models[${index}].upstream_model`}
            label="Its name there"
            placeholder="The same"
            defaultValue={row.upstream_model}
          />
          <SelectField name={`models[${index}].type`} label="Type" options={optionsOf(TYPES)} defaultValue={row.type} />
          <Button
            look="quiet"
            icon={X}
            aria-label={`Remove model ${index + 1}`}
            disabled={rows.length === 1}
            onClick={() => setRows(rows.filter((each) => each !== row))}
          />
        </div>
      ))}
      <div>
        <Button icon={Plus} onClick={() => setRows([...rows, { key: (rows.at(-1)?.key ?? 0) + 1 }])}>
          Another model
        </Button>
      </div>
    </>
  );
}
