using AsyncDb.Names;
using AsyncDb.Values;
using MessagePack;

namespace AsyncDb.Protocol;

/// <summary>The body of the connect request. A class, not a record, so that nothing prints the connection string.</summary>
internal sealed class SessionSettings
{
    public required DriverKind Driver { get; init; }

    public required string ConnectionString { get; init; }

    public string? ProviderType { get; init; }

    /// <summary>The database's name without its password.</summary>
    public required string DisplayName { get; init; }

    /// <summary>The app's working directory now, which may have changed since a spare was started.</summary>
    public string? WorkingDirectory { get; init; }

    public bool Batching { get; init; } = true;

    /// <summary>Whether SQL comes with a <see cref="CallerComment"/>.</summary>
    public bool CallerComments { get; init; }

    public int StatementCacheSize { get; init; }

    public int MaxMessageBytes { get; init; } = Wire.MaxMessageBytes;

    public long MaxResultBytes { get; init; } = long.MaxValue;

    /// <summary>Zero for no limit.</summary>
    public long MemoryLimitBytes { get; init; }

    public string[] OnConnectSql { get; init; } = [];

    public NamedArg[] Attributes { get; init; } = [];

    /// <summary>The path of its assembly and its type's name, as two lines. Null for the default.</summary>
    public string? FunctionSerializer { get; init; }

    public PooledSettings? Pooled { get; init; }

    public byte[] Encode()
    {
        var output = new FrameBuffer();
        output.WriteInt64((int)Driver);
        output.WriteString(ConnectionString);
        output.WriteString(ProviderType);
        output.WriteString(DisplayName);
        output.WriteString(WorkingDirectory);
        output.WriteBoolean(Batching);
        output.WriteBoolean(CallerComments);
        output.WriteInt64(StatementCacheSize);
        output.WriteInt64(MaxMessageBytes);
        output.WriteInt64(MaxResultBytes);
        output.WriteInt64(MemoryLimitBytes);
        ValueWriter.WriteList(output, OnConnectSql);
        ValueWriter.WriteList(output, Attributes);
        output.WriteString(FunctionSerializer);
        output.WriteBoolean(Pooled is not null);
        Pooled?.Write(output);
        return output.Written.ToArray();
    }

    public static SessionSettings Decode(byte[] payload)
    {
        var reader = new MessagePackReader(payload);
        return new SessionSettings
        {
            Driver = (DriverKind)reader.ReadChoice((byte)DriverKind.Provider),
            ConnectionString = reader.ReadText(),
            ProviderType = reader.ReadString(),
            DisplayName = reader.ReadText(),
            WorkingDirectory = reader.ReadString(),
            Batching = reader.ReadBoolean(),
            CallerComments = reader.ReadBoolean(),
            StatementCacheSize = reader.ReadInt32(),
            MaxMessageBytes = Math.Clamp(reader.ReadInt32(), 0, Wire.MaxMessageBytes),
            MaxResultBytes = reader.ReadInt64(),
            MemoryLimitBytes = reader.ReadInt64(),
            OnConnectSql = ReadListOf<string>(ref reader),
            Attributes = ReadListOf<NamedArg>(ref reader),
            FunctionSerializer = reader.ReadString(),
            Pooled = reader.ReadBoolean() ? PooledSettings.Read(ref reader) : null,
        };
    }

    public static T[] ReadListOf<T>(ref MessagePackReader reader)
        where T : class =>
        Array.ConvertAll(ValueReader.ReadList(ref reader), item => item as T ?? throw new ProtocolException("malformed settings"));
}
