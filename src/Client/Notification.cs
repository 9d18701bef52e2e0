namespace AsyncDb;

/// <summary>What a session sent with <c>notify</c> or <c>pg_notify</c>, or word that some of that may have been missed.</summary>
/// <param name="Channel">The channel, as it was given to <see cref="DbPool.ListenAsync"/>.</param>
/// <param name="Payload">The text that was sent; empty if there was none, and for a gap.</param>
/// <param name="ProcessId">The server's process for the session that sent it; 0 for a gap.</param>
/// <param name="IsGap">Notifications may have been missed up to here. Those sent from now on arrive, so this is the moment to read the state afresh.</param>
public sealed record Notification(string Channel, string Payload, int ProcessId, bool IsGap);
