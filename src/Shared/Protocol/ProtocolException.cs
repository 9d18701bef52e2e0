namespace AsyncDb.Protocol;

/// <summary>The peer broke the protocol. The message completes the sentence "It sent ...".</summary>
internal sealed class ProtocolException(string whatWasSent) : Exception(whatWasSent)
{
    /// <summary>Whether an exception thrown while decoding means that the bytes were malformed.</summary>
    public static bool IsMalformedData(Exception error) => error is ProtocolException or EndOfStreamException
        or MessagePack.MessagePackSerializationException or OverflowException or ArgumentException;

    /// <summary>Describes malformed data without quoting it.</summary>
    public static string Describe(Exception error) => error is ProtocolException ? error.Message : "a malformed frame";
}
