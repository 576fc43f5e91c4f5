import { createContext, type ReactNode, type SubmitEvent, use, useState } from "react";
import { Refusal } from "../api/call.ts";
import { refreshAll } from "../api/queries.ts";
import { Button } from "./button.tsx";
import { CloseDialog } from "./dialog.tsx";
import { FormValues } from "./form-values.ts";

/** `field` is null when the reason concerns none that the form has. */
export const FormFault = createContext<{ field: string | null; message: string } | null>(null);

interface FormProps {
  submit: string;
  danger?: boolean;
  action(values: FormValues): Promise<unknown>;
  children: ReactNode;
}

/** Name each field as the API does, and the server's reason for refusing it shows beside it. */
export function Form({ submit, danger, action, children }: FormProps): ReactNode {
  const close = use(CloseDialog);
  const [pending, setPending] = useState(false);
  const [fault, setFault] = useState<{ field: string | null; message: string } | null>(null);

  async function onSubmit(event: SubmitEvent<HTMLFormElement>): Promise<void> {
    event.preventDefault();
    if (pending) return;
    const form = event.currentTarget;
    setPending(true);
    setFault(null);
    try {
      await action(new FormValues(new FormData(form)));
      refreshAll();
      close?.();
    } catch (error) {
      const field = error instanceof Refusal && error.param ? fieldFor(form, error.param) : undefined;
      const { message } = error as Error;
      setFault({ field: field?.name ?? null, message: field ? withoutFieldName(message) : message });
      field?.closest("details")?.setAttribute("open", "");
      field?.focus();
    } finally {
      setPending(false);
    }
  }

  return (
    <form className="stack" onSubmit={onSubmit}>
      <FormFault value={fault}>{children}</FormFault>
      {fault?.field === null && (
        <p className="notice" data-tone="bad" role="alert" ref={reveal}>
          {fault.message}
        </p>
      )}
      <div className="form-actions">
        {close && <Button onClick={close}>Cancel</Button>}
        <Button type="submit" look={danger ? "danger" : "primary"} pending={pending}>
          {submit}
        </Button>
      </div>
    </form>
  );
}

/** The API begins with its own name for the field, which says nothing to someone who sees the field. */
function withoutFieldName(message: string): string {
  return message.replace(/^Invalid "[^"]*": (.)/, (_, first: string) => first.toUpperCase());
}

function reveal(element: HTMLElement | null): void {
  element?.scrollIntoView({ block: "nearest" });
}

/** `aliases[2]` belongs to the field `aliases`, and `prices` to the first of its parts. */
function fieldFor(form: HTMLFormElement, param: string): HTMLInputElement | undefined {
  const within = (inner: string, outer: string): boolean =>
    inner === outer || inner.startsWith(`${outer}.`) || inner.startsWith(`${outer}[`);
  const fields = [...form.querySelectorAll<HTMLInputElement>("[name]")];
  return fields.find(({ name }) => within(param, name)) ?? fields.find(({ name }) => within(name, param));
}
