import type { ReactNode } from "react";

/** What was done, and then why, more quietly. */
export function EventMessage({ message }: { message: string }): ReactNode {
  const at = message.indexOf(": ");
  if (at < 0) return <span>{message}</span>;
  return (
    <span>
      {message.slice(0, at)}
      <span className="muted colon">: </span>
      <span className="muted reason">{message.slice(at + 2)}</span>
    </span>
  );
}
