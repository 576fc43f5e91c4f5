import { Failure } from "../../schema/failure.ts";

/** The edge will not have this host, or has taken another agent for it. Starting again cannot help, and may do harm. */
export class Dismissed extends Failure {}
