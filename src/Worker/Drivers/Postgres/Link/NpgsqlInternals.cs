using System.Diagnostics.CodeAnalysis;
using System.Net.Sockets;
using System.Reflection;
using System.Runtime.CompilerServices;
using Npgsql;
using Npgsql.Internal;

#pragma warning disable NPG9001 // NpgsqlConnector is marked experimental.

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Everything that the driver needs from Npgsql beyond its public API. Npgsql connects, authenticates, encrypts and cancels;
/// statements travel over its stream without it, because its commands cannot pipeline without losing results.
/// </summary>
internal sealed class NpgsqlInternals(NpgsqlConnection connection)
{
    private const BindingFlags Hidden = BindingFlags.Instance | BindingFlags.NonPublic;
    private const string ReadBufferType = "Npgsql.Internal.NpgsqlReadBuffer, Npgsql";

    private readonly NpgsqlConnector _connector = ConnectorOf(connection);

    public Stream Stream => StreamOf(_connector);

    public Socket Socket => SocketOf(_connector);

    /// <summary>The letter of the last ReadyForQuery, as Npgsql knows it.</summary>
    public byte TransactionStatus
    {
        get => (byte)StatusProperty.GetValue(_connector)!;
        set => StatusProperty.SetValue(_connector, Enum.ToObject(StatusProperty.PropertyType, value));
    }

    /// <summary>False once the app has closed the connection, even if it opened it again.</summary>
    public bool IsSameSession => ConnectorOf(connection) == _connector && connection.State == System.Data.ConnectionState.Open;

    /// <summary>Npgsql holds back a <c>begin</c> or a savepoint until its next command.</summary>
    public bool HasUnsentCommands => PendingResponsesOf(_connector) > 0;

    public IDisposable? OpenReader => ReaderOf(_connector);

    /// <summary>What Npgsql is running for one of the app's functions.</summary>
    public NpgsqlCommand? CurrentCommand => CommandOf(_connector);

    private static PropertyInfo StatusProperty => typeof(NpgsqlConnector).GetProperty("TransactionStatus", Hidden) ?? throw Missing("NpgsqlConnector.TransactionStatus");

    /// <summary>
    /// Uses, without effect, each member that a connect would not, since the runtime looks for one only when it is first used.
    /// </summary>
    /// <exception cref="MissingMemberException">This version of Npgsql lacks one.</exception>
    public void CheckMembers()
    {
        _ = (HasUnsentCommands, OpenReader, CurrentCommand, TypeLoading());
        var status = TransactionStatus;
        TransactionStatus = status;
        SetParameter("client_encoding"u8, "UTF8"u8);
        RaiseNotification("", "", 0);
        SetCancellationPerformed(_connector, false);
        if (typeof(NpgsqlConnector).GetMethod("PerformPostgresCancellation", Hidden, Type.EmptyTypes)?.ReturnType != typeof(bool))
        {
            throw Missing("NpgsqlConnector.PerformPostgresCancellation");
        }
    }

    public void SetParameter(ReadOnlySpan<byte> name, ReadOnlySpan<byte> value) => ReadParameterStatus(_connector, name, value);

    /// <summary>Tells the connection's listeners, as Npgsql would have if it had read the message.</summary>
    public void RaiseNotification(string channel, string payload, int sender)
    {
        var notification = (NpgsqlNotificationEventArgs)RuntimeHelpers.GetUninitializedObject(typeof(NpgsqlNotificationEventArgs));
        (ChannelOf(notification), PayloadOf(notification), SenderOf(notification)) = (channel, payload, sender);
        OnNotification(connection, notification);
    }

    /// <summary>Returns when the server has signalled the backend, or could not be reached.</summary>
    public void SendCancel()
    {
        PerformCancellation(_connector);
        SetCancellationPerformed(_connector, false);
    }

    /// <summary>Takes what Npgsql has received and not yet read, such as a notification behind its last reply.</summary>
    public ReadOnlySpan<byte> TakeUnread()
    {
        var buffer = ReadBufferOf(_connector);
        var unread = UnreadOf(buffer);
        SetReadPosition(buffer, ReadPositionOf(buffer) + unread.Length);
        return unread;
    }

    /// <summary>Undoes the setting that kept Npgsql from reading the database's types as it connected.</summary>
    public void EnableTypeLoading()
    {
        var (options, loadTypes) = TypeLoading();
        loadTypes.SetValue(options, true);
    }

    private static MissingMemberException Missing(string member) => new($"Member not found: '{member}'.");

    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicProperties, "Npgsql.NpgsqlDataSourceConfiguration", "Npgsql")]
    [DynamicDependency(DynamicallyAccessedMemberTypes.PublicProperties, "Npgsql.NpgsqlTypeLoadingOptions", "Npgsql")]
    [UnconditionalSuppressMessage("Trimming", "IL2075", Justification = "The dependencies above keep both properties.")]
    private (object? Options, PropertyInfo LoadTypes) TypeLoading()
    {
        var configuration = typeof(NpgsqlDataSource).GetProperty("Configuration", Hidden)?.GetValue(DataSourceOf(_connector));
        var options = configuration?.GetType().GetProperty("TypeLoading")?.GetValue(configuration);
        return (options, options?.GetType().GetProperty("LoadTypes") ?? throw Missing("NpgsqlDataSource.Configuration.TypeLoading.LoadTypes"));
    }

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "get_Connector")]
    private static extern NpgsqlConnector ConnectorOf(NpgsqlConnection connection);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "get_DataSource")]
    private static extern NpgsqlDataSource DataSourceOf(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_stream")]
    private static extern ref Stream StreamOf(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_socket")]
    private static extern ref Socket SocketOf(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "CurrentReader")]
    private static extern ref NpgsqlDataReader? ReaderOf(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "_currentCommand")]
    private static extern ref NpgsqlCommand? CommandOf(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "get_PendingPrependedResponses")]
    private static extern int PendingResponsesOf(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Method)]
    private static extern void ReadParameterStatus(NpgsqlConnector connector, ReadOnlySpan<byte> name, ReadOnlySpan<byte> value);

    [UnsafeAccessor(UnsafeAccessorKind.Method)]
    private static extern void OnNotification(NpgsqlConnection connection, NpgsqlNotificationEventArgs notification);

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "<Channel>k__BackingField")]
    private static extern ref string ChannelOf(NpgsqlNotificationEventArgs notification);

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "<Payload>k__BackingField")]
    private static extern ref string PayloadOf(NpgsqlNotificationEventArgs notification);

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "<PID>k__BackingField")]
    private static extern ref int SenderOf(NpgsqlNotificationEventArgs notification);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "PerformPostgresCancellation")]
    private static extern bool PerformCancellation(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "set_PostgresCancellationPerformed")]
    private static extern void SetCancellationPerformed(NpgsqlConnector connector, bool value);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "get_ReadBuffer")]
    [return: UnsafeAccessorType(ReadBufferType)]
    private static extern object ReadBufferOf(NpgsqlConnector connector);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "get_Span")]
    private static extern ReadOnlySpan<byte> UnreadOf([UnsafeAccessorType(ReadBufferType)] object buffer);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "get_ReadPosition")]
    private static extern int ReadPositionOf([UnsafeAccessorType(ReadBufferType)] object buffer);

    [UnsafeAccessor(UnsafeAccessorKind.Method, Name = "set_ReadPosition")]
    private static extern void SetReadPosition([UnsafeAccessorType(ReadBufferType)] object buffer, int position);
}
