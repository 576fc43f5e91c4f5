ALTER TABLE `api_keys` ADD `team_id` text DEFAULT 'team_default' NOT NULL;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `user_id` text;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `routes` text;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `limits` text;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `managed` integer DEFAULT true NOT NULL;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `expires_at` integer;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `previous_hash` text;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `overlap_until` integer;
--> statement-breakpoint
ALTER TABLE `api_keys` ADD `revision` integer DEFAULT 0 NOT NULL;
--> statement-breakpoint
CREATE INDEX `api_keys_by_previous_hash` ON `api_keys` (`previous_hash`);
--> statement-breakpoint
CREATE INDEX `api_keys_by_user` ON `api_keys` (`user_id`,`id`);
--> statement-breakpoint
CREATE INDEX `api_keys_by_team` ON `api_keys` (`team_id`,`id`);
--> statement-breakpoint
CREATE TABLE `teams` (
	`id` text PRIMARY KEY NOT NULL,
	`name` text NOT NULL,
	`limits` text,
	`keep_content` integer DEFAULT false NOT NULL,
	`created_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `teams_name_unique` ON `teams` (`name`);
--> statement-breakpoint
INSERT INTO `teams` (`id`, `name`, `created_at`) VALUES ('team_default', 'Default', unixepoch() * 1000);
--> statement-breakpoint
CREATE TABLE `users` (
	`id` text PRIMARY KEY NOT NULL,
	`name` text NOT NULL,
	`email` text NOT NULL,
	`role` text NOT NULL,
	`disabled` integer DEFAULT false NOT NULL,
	`password_hash` text,
	`oidc_issuer` text,
	`oidc_subject` text,
	`created_at` integer NOT NULL,
	`signed_in_at` integer
);
--> statement-breakpoint
CREATE UNIQUE INDEX `users_email_unique` ON `users` (`email`);
--> statement-breakpoint
CREATE UNIQUE INDEX `users_by_identity` ON `users` (`oidc_issuer`,`oidc_subject`);
--> statement-breakpoint
CREATE TABLE `memberships` (
	`user_id` text NOT NULL,
	`team_id` text NOT NULL,
	PRIMARY KEY(`user_id`, `team_id`)
);
--> statement-breakpoint
CREATE INDEX `memberships_by_team` ON `memberships` (`team_id`);
--> statement-breakpoint
CREATE TABLE `sessions` (
	`hash` text PRIMARY KEY NOT NULL,
	`user_id` text,
	`origin` text NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `sessions_by_user` ON `sessions` (`user_id`,`expires_at`);
--> statement-breakpoint
CREATE TABLE `invitations` (
	`id` text PRIMARY KEY NOT NULL,
	`hash` text NOT NULL,
	`kind` text NOT NULL,
	`email` text,
	`role` text NOT NULL,
	`team_ids` text NOT NULL,
	`created_by` text,
	`created_at` integer NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `invitations_hash_unique` ON `invitations` (`hash`);
--> statement-breakpoint
CREATE TABLE `guesses` (
	`subject` text PRIMARY KEY NOT NULL,
	`count` integer NOT NULL,
	`next_at` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `guesses_by_time` ON `guesses` (`next_at`);
--> statement-breakpoint
CREATE TABLE `oidc_providers` (
	`id` text PRIMARY KEY NOT NULL,
	`settings` text NOT NULL,
	`secrets` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `audit_entries` (
	`id` text PRIMARY KEY NOT NULL,
	`at` integer NOT NULL,
	`actor_id` text NOT NULL,
	`actor` text NOT NULL,
	`action` text NOT NULL,
	`summary` text NOT NULL,
	`target` text,
	`details` text NOT NULL,
	`outcome` text NOT NULL,
	`request_id` text NOT NULL
);
--> statement-breakpoint
CREATE INDEX `audit_by_actor` ON `audit_entries` (`actor_id`,`id`);
--> statement-breakpoint
CREATE INDEX `audit_by_action` ON `audit_entries` (`action`,`id`);
--> statement-breakpoint
CREATE INDEX `audit_by_target` ON `audit_entries` (`target`,`id`);
