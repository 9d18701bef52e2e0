using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers;

/// <summary>The settings of a session, and the parts of the loop that it and its driver work with.</summary>
internal sealed class DriverSetup(SessionSettings settings, Inbox inbox, Outbox outbox, ReplyWriter replies, Interrupter interrupter)
{
    public SessionSettings Settings { get; } = settings;

    public Inbox Inbox { get; } = inbox;

    public Outbox Outbox { get; } = outbox;

    public ReplyWriter Replies { get; } = replies;

    public Interrupter Interrupter { get; } = interrupter;
}
