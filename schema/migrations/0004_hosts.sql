ALTER TABLE `join_tokens` ADD `labels` text DEFAULT '{}' NOT NULL;--> statement-breakpoint
ALTER TABLE `join_tokens` ADD `allowed_models` text;--> statement-breakpoint
ALTER TABLE `join_tokens` ADD `requires_approval` integer DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE `join_tokens` ADD `owner_id` text;--> statement-breakpoint
ALTER TABLE `join_tokens` ADD `created_by` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `approved` integer DEFAULT true NOT NULL;--> statement-breakpoint
ALTER TABLE `providers` ADD `allowed_models` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `owner_id` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `join_token_id` text;--> statement-breakpoint
ALTER TABLE `providers` ADD `intent` text;--> statement-breakpoint
CREATE INDEX `events_by_time` ON `events` (`provider_id`,`at`);--> statement-breakpoint
CREATE TABLE `event_totals` (
	`provider_id` text NOT NULL,
	`action` text NOT NULL,
	`reason` text NOT NULL,
	`total` integer NOT NULL,
	PRIMARY KEY(`provider_id`, `action`, `reason`)
);
--> statement-breakpoint
CREATE TABLE `switch_totals` (
	`provider_id` text NOT NULL,
	`bucket` integer NOT NULL,
	`total` integer NOT NULL,
	`sum_ms` integer NOT NULL,
	PRIMARY KEY(`provider_id`, `bucket`)
);
