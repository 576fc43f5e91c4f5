import type { ReactNode } from "react";
import { words } from "../text/format.ts";

export type Option<Value extends string = string> = readonly [value: Value, label: string];

export function optionsOf<Value extends string>(codes: readonly Value[]): Option<Value>[] {
  return codes.map((code) => [code, words(code)]);
}

interface ChoiceProps<Value extends string> {
  label: string;
  value: Value;
  options: readonly Option<Value>[];
  onChange(value: Value): void;
}

export function Segments<Value extends string>({ label, value, options, onChange }: ChoiceProps<Value>): ReactNode {
  return (
    <fieldset className="segments" aria-label={label}>
      {options.map(([option, text]) => (
        <button key={option} type="button" aria-pressed={option === value} onClick={() => onChange(option)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}

export function Select({ label, value, options, onChange }: ChoiceProps<string>): ReactNode {
  return (
    <select className="input" aria-label={label} value={value} onChange={(event) => onChange(event.target.value)}>
      <Options options={options} current={value} />
    </select>
  );
}

/** A current value that the list lacks is kept, or the browser would show, and a form would save, the first. */
export function Options({ options, current }: { options: readonly Option[]; current?: string }): ReactNode {
  const listed = !current || options.some(([value]) => value === current);
  return (listed ? options : [...options, [current, current]]).map(([value, text]) => (
    <option key={value} value={value}>
      {text}
    </option>
  ));
}
