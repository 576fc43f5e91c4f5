import { type ComponentProps, type ReactNode, use, useId } from "react";
import { type Option, Options } from "./choices.tsx";
import { FormFault } from "./form.tsx";

interface Labelled {
  name: string;
  label: string;
  hint?: string;
}

interface ControlProps {
  id: string;
  name: string;
  "aria-invalid": boolean;
  "aria-describedby": string;
}

function Field({ name, label, hint, children }: Labelled & { children(props: ControlProps): ReactNode }): ReactNode {
  const id = useId();
  const invalid = use(FormFault)?.field === name;
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {children({ id, name, "aria-invalid": invalid, "aria-describedby": `${id}-note` })}
      <Note id={`${id}-note`} name={name} hint={hint} />
    </div>
  );
}

function Note({ id, name, hint }: { id: string; name: string; hint?: string }): ReactNode {
  const fault = use(FormFault);
  const refused = fault?.field === name;
  if (!refused && !hint) return null;
  return (
    <p id={id} className={refused ? "small bad" : "small muted"} role={refused ? "alert" : undefined}>
      {refused ? fault.message : hint}
    </p>
  );
}

export function TextField({ name, label, hint, ...input }: Labelled & ComponentProps<"input">): ReactNode {
  return (
    <Field name={name} label={label} hint={hint}>
      {(props) => <input className="input" autoComplete="off" spellCheck={false} {...props} {...input} />}
    </Field>
  );
}

export function NumberField(props: Labelled & ComponentProps<"input">): ReactNode {
  return <TextField inputMode="decimal" {...props} />;
}

export function LinesField({ name, label, hint, ...area }: Labelled & ComponentProps<"textarea">): ReactNode {
  return (
    <Field name={name} label={label} hint={hint}>
      {(props) => <textarea className="input" rows={2} spellCheck={false} {...props} {...area} />}
    </Field>
  );
}

type SelectProps = Labelled & ComponentProps<"select"> & { options: readonly Option[]; defaultValue?: string };

export function SelectField({ name, label, hint, options, ...select }: SelectProps): ReactNode {
  return (
    <Field name={name} label={label} hint={hint}>
      {(props) => (
        <select className="input" {...props} {...select}>
          <Options options={options} current={select.defaultValue} />
        </select>
      )}
    </Field>
  );
}

export function CheckField({ name, label, hint, ...input }: Labelled & ComponentProps<"input">): ReactNode {
  const noteId = useId();
  return (
    <div>
      <label className="check">
        <input type="checkbox" name={name} aria-describedby={noteId} {...input} />
        {label}
      </label>
      <Note id={noteId} name={name} hint={hint} />
    </div>
  );
}

type ChecksProps = Labelled & { options: readonly Option[]; defaultValue?: readonly string[] | null };

export function ChecksField({ name, label, hint, options, defaultValue }: ChecksProps): ReactNode {
  const noteId = useId();
  return (
    <fieldset className="fields" aria-describedby={noteId}>
      <legend>{label}</legend>
      <div>
        {options.map(([value, text]) => (
          <label key={value} className="check">
            <input type="checkbox" name={name} value={value} defaultChecked={defaultValue?.includes(value)} />
            <span className="clip">{text}</span>
          </label>
        ))}
      </div>
      <Note id={noteId} name={name} hint={hint} />
    </fieldset>
  );
}

/** Fields side by side. */
export function Fields({ legend, children }: { legend?: string; children: ReactNode }): ReactNode {
  return (
    <fieldset className="fields">
      {legend && <legend>{legend}</legend>}
      <div>{children}</div>
    </fieldset>
  );
}

/** Fields that few need. They are saved whether it is open or not. */
export function Folded({ summary, children }: { summary: string; children: ReactNode }): ReactNode {
  return (
    <details className="folded">
      <summary>{summary}</summary>
      <div className="stack">{children}</div>
    </details>
  );
}
