import type { ReactNode } from "react";
import type { AssignedModel } from "../../../../schema/host-care.ts";
import { admin } from "../../api/call.ts";
import { optionsOf } from "../../parts/choices.tsx";
import { CheckField, Fields, NumberField, SelectField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import type { FormValues } from "../../parts/form-values.ts";

const DETECT = ["", "Detect"] as const;

export function AssignForm({ hostId, model }: { hostId: string; model?: AssignedModel }): ReactNode {
  const save = (values: FormValues): Promise<unknown> =>
    admin("POST", "/care/assign", {
      hosts: [hostId],
      model: {
        ...model,
        name: values.text("model.name"),
        source: values.text("model.source"),
        sha256: values.optional("model.sha256"),
        engine: values.optional("model.engine"),
        type: values.optional("model.type"),
        gpus: values.number("model.gpus"),
        memory_mib: values.number("model.memory_mib"),
        parallel: values.number("model.parallel"),
        context_length: values.number("model.context_length"),
        pinned: values.checked("model.pinned"),
      },
    });
  return (
    <Form submit="Assign" action={save}>
      <TextField name="model.name" label="Name" required readOnly={model !== undefined} defaultValue={model?.name} />
      <TextField
        name="model.source"
        label="Source"
        hint="hf:owner/repo[:quant], or the URL of a .gguf file."
        required
        defaultValue={model?.source}
      />
      <TextField
        name="model.sha256"
        label="SHA-256"
        hint="Optional. A file that differs is refused."
        defaultValue={model?.sha256}
      />
      <Fields legend="What is left blank is detected or measured">
        <SelectField
          name="model.engine"
          label="Engine"
          options={[DETECT, ["llama.cpp", "llama.cpp"], ["vllm", "vLLM"]]}
          defaultValue={model?.engine}
        />
        <SelectField
          name="model.type"
          label="Type"
          options={[DETECT, ...optionsOf(["chat", "embedding", "rerank", "transcription"])]}
          defaultValue={model?.type}
        />
        <NumberField name="model.gpus" label="GPUs" defaultValue={model?.gpus} />
        <NumberField name="model.memory_mib" label="Memory (MiB)" defaultValue={model?.memory_mib} />
        <NumberField name="model.parallel" label="Requests at once" defaultValue={model?.parallel} />
        <NumberField name="model.context_length" label="Context length" defaultValue={model?.context_length} />
      </Fields>
      <CheckField name="model.pinned" label="Keep it loaded" defaultChecked={model?.pinned} />
    </Form>
  );
}
