using AsyncDb.Values;
using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>The part of the connect request that only a pool sends.</summary>
internal sealed class PooledSettings
{
    /// <summary>As <see cref="Functions.FunctionName"/> gives it.</summary>
    public string? InitFunction { get; init; }

    /// <inheritdoc cref="InitFunction"/>
    public string? ConnectionSetup { get; init; }

    /// <summary>Each name in SQL, with its function's.</summary>
    public NamedArg[] SqlFunctions { get; init; } = [];

    public string[] OnDisconnectSql { get; init; } = [];

    /// <summary>Zero for no limit.</summary>
    public long RetireAboveBytes { get; init; }

    public static PooledSettings Read(ref MessagePackReader reader) => new()
    {
        InitFunction = reader.ReadString(),
        ConnectionSetup = reader.ReadString(),
        SqlFunctions = Array.ConvertAll(SessionSettings.ReadListOf<NamedArg>(ref reader), entry => entry.Value is string ? entry : throw new ProtocolException("malformed settings")),
        OnDisconnectSql = SessionSettings.ReadListOf<string>(ref reader),
        RetireAboveBytes = reader.ReadInt64(),
    };

    public void Write(FrameBuffer output)
    {
        output.WriteString(InitFunction);
        output.WriteString(ConnectionSetup);
        ValueWriter.WriteList(output, SqlFunctions);
        ValueWriter.WriteList(output, OnDisconnectSql);
        output.WriteInt64(RetireAboveBytes);
    }
}
