import { useNavigate } from "@tanstack/react-router";
import type { ReactNode } from "react";
import { Button } from "./button.tsx";
import { type UrlState, useUrlState } from "./url-state.ts";

/** For a list that is newest first. The cursor is in the URL, so the browser's Back goes a page newer. */
export function Pager({ next }: { next: string | null }): ReactNode {
  const [{ cursor }] = useUrlState();
  const navigate = useNavigate();
  const go = (to: string | null): void =>
    void navigate({ to: ".", search: (old: UrlState) => ({ ...old, cursor: to }) });
  if (!cursor && !next) return null;
  return (
    <div className="table-foot">
      <Button disabled={!cursor} onClick={() => go(null)}>
        Newest
      </Button>
      <Button disabled={!next} onClick={() => go(next)}>
        Older
      </Button>
    </div>
  );
}
