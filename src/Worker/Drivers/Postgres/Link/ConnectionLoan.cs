using AsyncDb.Platform;
using AsyncDb.Protocol;
using AsyncDb.Values;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Lends the connection to one of the app's functions, which uses it through Npgsql, and takes it back.</summary>
internal sealed class ConnectionLoan
{
    private readonly NpgsqlConnection _connection;
    private readonly NpgsqlInternals _npgsql;
    private readonly Backend _backend;
    private (int Receive, int Send) _timeouts;
    private bool _hasTypes;

    public ConnectionLoan(NpgsqlConnection connection, NpgsqlInternals npgsql, Backend backend)
    {
        (_connection, _npgsql, _backend) = (connection, npgsql, backend);
        connection.Notice += (_, heard) => backend.LogNotice(new ServerError(heard.Notice), Redactor.Of(ValuesInUse()));
        TakeSocket();
    }

    public void Lend()
    {
        var link = _backend.Link;
        _backend.Ready();
        _npgsql.TransactionStatus = link.Status;
        (_npgsql.Socket.ReceiveTimeout, _npgsql.Socket.SendTimeout) = _timeouts;
        SocketEvents.SetQuiet(_npgsql.Socket, false);
        if (!_hasTypes && link.Status != 'E')
        {
            _npgsql.EnableTypeLoading();
            _connection.ReloadTypes();
            _hasTypes = true;
        }
    }

    public void TakeBack()
    {
        _backend.MayHaveCommitted = true;
        if (!_npgsql.IsSameSession)
        {
            throw new LinkLostException("one of the app's functions closed it");
        }

        try
        {
            _npgsql.OpenReader?.Dispose();
            if (_npgsql.HasUnsentCommands)
            {
                using var flush = new NpgsqlCommand("select", _connection);
                flush.ExecuteNonQuery();
            }
        }
        catch (Exception failure) when (failure is NpgsqlException or OperationCanceledException)
        {
            // What the function left unread has failed. The transaction's state below tells the rest.
        }

        if (_connection.FullState != System.Data.ConnectionState.Open)
        {
            throw new LinkLostException("one of the app's functions broke it, or left a COPY or a command running on it");
        }

        TakeSocket();
        _backend.Link.Status = _npgsql.TransactionStatus;
        _backend.Link.Adopt(_npgsql.TakeUnread());
        _backend.MayHaveCommitted = false;
        _backend.NoteSchemaChange();
    }

    // The function's own arguments count too, since it may have put them in a batch, a COPY or the SQL itself.
    private IEnumerable<object?> ValuesInUse() =>
    [
        _backend.Setup.Interrupter.Current is { Type: FrameType.AppFunction } call ? ValueReader.ReadList(call.Payload) : null,
        _npgsql.CurrentCommand?.Parameters.Select(parameter => parameter.Value),
    ];

    // The timeout of connecting, or of a command, stays on the socket, where Npgsql expects to find it next time.
    private void TakeSocket()
    {
        _timeouts = (_npgsql.Socket.ReceiveTimeout, _npgsql.Socket.SendTimeout);
        (_npgsql.Socket.ReceiveTimeout, _npgsql.Socket.SendTimeout) = (0, 0);
        SocketEvents.SetQuiet(_npgsql.Socket, true);
    }
}
