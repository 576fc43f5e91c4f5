import type { ReactNode } from "react";
import { Button } from "./button.tsx";

export function Loading(): ReactNode {
  return (
    <div className="loading" role="status">
      <span className="unseen">Loading</span>
      <i />
      <i />
      <i />
    </div>
  );
}

export function Empty({
  title,
  children,
  action,
}: {
  title: string;
  children: ReactNode;
  action?: ReactNode;
}): ReactNode {
  return (
    <div className="blank">
      <strong>{title}</strong>
      <p className="muted">{children}</p>
      {action}
    </div>
  );
}

export function Failed({ error, retry }: { error: Error; retry(): void }): ReactNode {
  return (
    <div role="alert">
      <Empty title="This could not be loaded" action={<Button onClick={retry}>Try again</Button>}>
        {error.message}
      </Empty>
    </div>
  );
}

export interface Loadable<Data> {
  data: Data | undefined;
  error: Error | null;
  refetch(): unknown;
}

/** What was loaded stays when a refresh fails, under a line that says so. */
export function Loaded<Data>({
  query,
  children,
}: {
  query: Loadable<Data>;
  children(data: Data): ReactNode;
}): ReactNode {
  const { data, error } = query;
  if (data === undefined) return error ? <Failed error={error} retry={() => query.refetch()} /> : <Loading />;
  return (
    <>
      {error && (
        <p className="card-head bad" role="alert">
          This may be out of date. {error.message}
        </p>
      )}
      {children(data)}
    </>
  );
}
