import { X } from "lucide-react";
import { createContext, type ReactNode, useId, useLayoutEffect, useRef } from "react";
import { Button } from "./button.tsx";

/** Closes the dialog that a form is in. */
export const CloseDialog = createContext<(() => void) | null>(null);

interface DialogProps {
  title: string;
  /** Full height, at the side. */
  sheet?: boolean;
  onClose(): void;
  children: ReactNode;
}

/** Open while it is rendered. It is the browser's own, since Radix's adds a style element that our policy forbids. */
export function Dialog({ title, sheet, onClose, children }: DialogProps): ReactNode {
  const element = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const dialog = element.current;
    dialog?.showModal();
    if (!sheet) dialog?.querySelector<HTMLElement>("input, select, textarea")?.focus();
    // Closing it before it leaves the page gives the focus back to what opened it.
    return () => dialog?.close();
  }, [sheet]);
  return (
    <dialog ref={element} className={sheet ? "dialog sheet" : "dialog"} aria-labelledby={titleId} onClose={onClose}>
      <div className="dialog-head">
        <h2 id={titleId}>{title}</h2>
        <Button look="quiet" icon={X} aria-label="Close" onClick={onClose} />
      </div>
      <div className="dialog-body stack">
        <CloseDialog value={onClose}>{children}</CloseDialog>
      </div>
    </dialog>
  );
}
