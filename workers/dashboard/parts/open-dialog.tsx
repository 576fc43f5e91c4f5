import { useLocation } from "@tanstack/react-router";
import { type ReactNode, useEffect } from "react";
import { Dialog } from "./dialog.tsx";
import { Form } from "./form.tsx";
import { Store, useStore } from "./store.ts";

// Dialogs are held apart from the rows that open them, so that a live update cannot take one away.

const current = new Store<{ id: number; title: string; content: ReactNode } | null>(null);
let lastId = 0;

/** Takes the place of the one that is open. */
export function openDialog(title: string, content: ReactNode): void {
  current.set({ id: ++lastId, title, content });
}

interface Question {
  title: string;
  consequence: string;
  verb: string;
  action(): Promise<unknown>;
}

export function confirmFirst({ title, consequence, verb, action }: Question): void {
  openDialog(
    title,
    <Form submit={verb} danger action={action}>
      <p>{consequence}</p>
    </Form>,
  );
}

export function OpenDialog(): ReactNode {
  const dialog = useStore(current);
  const path = useLocation({ select: ({ pathname }) => pathname });
  // A dialog belongs to the page that opened it.
  useEffect(() => () => current.set(null), [path]);
  if (!dialog) return null;
  // A form that has opened its sequel must not close that too.
  const close = (): void => void (current.value?.id === dialog.id && current.set(null));
  return (
    <Dialog key={dialog.id} title={dialog.title} onClose={close}>
      {dialog.content}
    </Dialog>
  );
}
