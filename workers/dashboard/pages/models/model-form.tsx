import type { ReactNode } from "react";
import type { ModelItem } from "../../../../schema/admin.ts";
import type { Capability, ModelSettings } from "../../../../schema/catalogue.ts";
import type { Prices } from "../../../../schema/prices.ts";
import { admin, Refusal } from "../../api/call.ts";
import { useModels } from "../../api/lists.ts";
import { optionsOf } from "../../parts/choices.tsx";
import { ChecksField, Fields, Folded, LinesField, NumberField, TextField } from "../../parts/fields.tsx";
import { Form } from "../../parts/form.tsx";
import { type FormValues, moneyText, pairsText } from "../../parts/form-values.ts";
import { words } from "../../text/format.ts";

const PRICES: Record<keyof Prices, string> = {
  input: "Input / 1M tokens",
  cached: "Cached / 1M tokens",
  output: "Output / 1M tokens",
  image: "An image",
  audio_minute: "A minute of audio",
};
const PRICE_NAMES = Object.keys(PRICES) as (keyof Prices)[];
const RATINGS = ["quality", "accuracy", "latency"] as const;
const CAPABILITIES: Capability[] = ["tools", "vision", "audio", "reasoning", "structured_output"];

/** A PUT replaces them all, so the type demands a field for every setting. */
function settingsOf(values: FormValues, old: ModelItem | undefined): Record<keyof ModelSettings, unknown> {
  const prices = PRICE_NAMES.map((name) => [name, values.money(`prices.${name}`)]);
  const capabilities = values.all("capabilities");
  return {
    description: values.optional("description"),
    aliases: values.lines("aliases"),
    fallbacks: values.lines("fallbacks"),
    tags: values.lines("tags"),
    prices: prices.some(([, amount]) => amount !== undefined) ? Object.fromEntries(prices) : undefined,
    min_replicas: values.number("min_replicas"),
    max_replicas: values.number("max_replicas"),
    selector: values.pairs("selector"),
    not_with: values.lines("not_with"),
    context_length: values.number("context_length"),
    // No tick means unknown, unless it was known to have none.
    capabilities: capabilities.length > 0 || old?.capabilities?.length === 0 ? capabilities : undefined,
    ratings: Object.fromEntries(RATINGS.map((name) => [name, values.number(`ratings.${name}`)])),
    default_parameters: values.json("default_parameters"),
  };
}

export function ModelForm({ model }: { model?: ModelItem }): ReactNode {
  const others = useModels().data;
  async function save(values: FormValues): Promise<void> {
    const name = model?.name ?? values.text("name");
    if (!model && others?.some((each) => each.name === name && each.configured)) {
      throw new Refusal("That model already has settings. Open it to edit them.", { param: "name" });
    }
    await admin("PUT", `/models/${encodeURIComponent(name)}`, settingsOf(values, model));
  }
  return (
    <Form submit="Save" action={save}>
      {!model && <TextField name="name" label="Name" required />}
      <TextField name="description" label="Description" defaultValue={model?.description} />
      <Fields>
        <LinesField name="aliases" label="Aliases" hint="One a line." defaultValue={model?.aliases.join("\n")} />
        <LinesField
          name="fallbacks"
          label="Fallbacks"
          hint="Tried in this order."
          defaultValue={model?.fallbacks.join("\n")}
        />
        <LinesField name="tags" label="Tags" defaultValue={model?.tags.join("\n")} />
      </Fields>
      <Fields legend="Prices, in your currency">
        {PRICE_NAMES.map((name) => (
          <NumberField
            key={name}
            name={`prices.${name}`}
            label={PRICES[name]}
            defaultValue={moneyText(model?.prices?.[name])}
          />
        ))}
      </Fields>
      <Fields legend="Placement">
        <NumberField
          name="min_replicas"
          label="Fewest replicas"
          hint="Kept loaded."
          defaultValue={model?.min_replicas}
        />
        <NumberField name="max_replicas" label="Most replicas" placeholder="Any" defaultValue={model?.max_replicas} />
      </Fields>
      <Fields>
        <LinesField
          name="selector"
          label="Only on hosts labelled"
          hint="One name=value a line."
          defaultValue={pairsText(model?.selector ?? {})}
        />
        <LinesField
          name="not_with"
          label="Never awake beside"
          hint="One model a line."
          defaultValue={model?.not_with.join("\n")}
        />
      </Fields>
      <RareFields model={model} />
    </Form>
  );
}

function RareFields({ model }: { model?: ModelItem }): ReactNode {
  const parameters = JSON.stringify(model?.default_parameters ?? {});
  return (
    <Folded summary="Capabilities, ratings and defaults">
      <ChecksField
        name="capabilities"
        label="Capabilities"
        options={optionsOf(CAPABILITIES)}
        defaultValue={model?.capabilities}
      />
      <Fields legend="Ratings from 0 to 1, by which a policy chooses for auto">
        {RATINGS.map((name) => (
          <NumberField key={name} name={`ratings.${name}`} label={words(name)} defaultValue={model?.ratings[name]} />
        ))}
      </Fields>
      <NumberField
        name="context_length"
        label="Context length"
        placeholder="As the provider says"
        defaultValue={model?.context_length}
      />
      <LinesField
        name="default_parameters"
        label="Default parameters"
        hint="JSON fields that apply unless the client sends its own."
        defaultValue={parameters === "{}" ? "" : parameters}
      />
    </Folded>
  );
}
