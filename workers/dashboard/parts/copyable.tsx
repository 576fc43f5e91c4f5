import { Check, Copy } from "lucide-react";
import { type ReactNode, use, useRef, useState } from "react";
import { Button } from "./button.tsx";
import { CloseDialog } from "./dialog.tsx";

const COPIED_MS = 1500;

export function Copyable({ label, text }: { label: string; text: string }): ReactNode {
  const block = useRef<HTMLPreElement>(null);
  const [copied, setCopied] = useState(false);

  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(text);
    } catch {
      // A page served over plain HTTP has no clipboard API. If this fails too, the text is left selected.
      if (block.current) getSelection()?.selectAllChildren(block.current);
      if (!document.execCommand("copy")) return;
    }
    setCopied(true);
    setTimeout(() => setCopied(false), COPIED_MS);
  }

  return (
    <figure className="code" aria-label={label}>
      <pre ref={block}>{text}</pre>
      <Button look="quiet" icon={copied ? Check : Copy} aria-label={copied ? "Copied" : "Copy"} onClick={copy} />
    </figure>
  );
}

/** A dialog's content, for a secret that the edge cannot show again. */
export function ShownOnce({ label, text, children }: { label: string; text: string; children?: ReactNode }): ReactNode {
  return (
    <>
      <p>Copy it now: it is not shown again. {children}</p>
      <Copyable label={label} text={text} />
      <div className="form-actions">
        <Button look="primary" onClick={use(CloseDialog) ?? undefined}>
          Done
        </Button>
      </div>
    </>
  );
}
