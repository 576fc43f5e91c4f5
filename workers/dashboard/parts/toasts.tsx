import { X } from "lucide-react";
import type { ReactNode } from "react";
import { Button } from "./button.tsx";
import { Store, useStore } from "./store.ts";

const MAX_TOASTS = 3;
const SHOWN_MS = 5000;

const toasts = new Store<{ id: number; text: string; failed: boolean }[]>([]);
let lastId = 0;

/** A failure stays until it is dismissed. */
export function toast(text: string, { failed = false } = {}): void {
  const id = ++lastId;
  toasts.set([...toasts.value, { id, text, failed }].slice(-MAX_TOASTS));
  if (!failed) setTimeout(() => dismiss(id), SHOWN_MS);
}

function dismiss(id: number): void {
  toasts.set(toasts.value.filter((each) => each.id !== id));
}

export function Toasts(): ReactNode {
  return (
    <div className="toasts" role="status">
      {useStore(toasts).map(({ id, text, failed }) => (
        <div key={id} className="card toast">
          <p className={failed ? "bad" : undefined}>{text}</p>
          <Button look="quiet" icon={X} aria-label="Dismiss" onClick={() => dismiss(id)} />
        </div>
      ))}
    </div>
  );
}
