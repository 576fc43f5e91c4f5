import type { ReactNode } from "react";
import type { Limits } from "../../../../schema/limits.ts";
import { Fields, NumberField } from "../../parts/fields.tsx";
import { type FormValues, moneyText } from "../../parts/form-values.ts";
import { Tags } from "../../parts/layout.tsx";
import { describeLimits, isMoney, LIMIT_LABELS, LIMIT_NAMES } from "../../usage/limits.ts";

export function LimitFields({ limits }: { limits: Limits | null | undefined }): ReactNode {
  return (
    <Fields legend="Limits, with spend in your currency">
      {LIMIT_NAMES.map((name) => (
        <NumberField
          key={name}
          name={`limits.${name}`}
          label={LIMIT_LABELS[name]}
          placeholder="None"
          defaultValue={isMoney(name) ? moneyText(limits?.[name]) : limits?.[name]}
        />
      ))}
    </Fields>
  );
}

export function limitsOf(values: FormValues): Limits | null {
  const given = LIMIT_NAMES.map((name) => [
    name,
    isMoney(name) ? values.money(`limits.${name}`) : values.number(`limits.${name}`),
  ]).filter(([, amount]) => amount !== undefined);
  return given.length > 0 ? Object.fromEntries(given) : null;
}

export function LimitTags({ limits }: { limits: Limits | null }): ReactNode {
  const tags = describeLimits(limits);
  return tags.length > 0 ? <Tags tags={tags} /> : <span className="muted">None</span>;
}
