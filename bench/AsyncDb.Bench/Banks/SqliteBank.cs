using AsyncDb.Bench.Workloads;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Bench.Banks;

/// <summary>The bank on Microsoft.Data.Sqlite: prepared commands, a connection for each reading thread, and one for writers, who take turns.</summary>
/// <param name="file">The database.</param>
/// <param name="synchronous">The value of that pragma.</param>
/// <param name="awaitsTurn">Writers wait for a semaphore, which frees their threads, and not for a lock.</param>
internal sealed class SqliteBank(string file, string synchronous, bool awaitsTurn) : IBank
{
    public const string WithLock = "in process, `lock`";
    public const string WithSemaphore = "in process, `SemaphoreSlim`";

    private readonly ThreadLocal<Connection> _readers = new(() => new Connection(file, synchronous), trackAllValues: true);
    private readonly Connection _writer = new(file, synchronous);
    private readonly SemaphoreSlim _turn = new(1);
    private readonly Lock _gate = new();

    public Task<long> ReadAsync(long account) => Task.FromResult(_readers.Value!.Read(account));

    public Task<long> DepositAsync(long account, long amount) => WriteAsync(() => _writer.Change(account, amount));

    public Task<long> TransferAsync(Transfer transfer) => WriteAsync(() => _writer.Run(transfer));

    public ValueTask DisposeAsync()
    {
        foreach (var connection in _readers.Values.Append(_writer))
        {
            connection.Dispose();
        }

        _readers.Dispose();
        _turn.Dispose();
        return default;
    }

    private async Task<long> WriteAsync(Func<long> write)
    {
        if (!awaitsTurn)
        {
            lock (_gate)
            {
                return write();
            }
        }

        await _turn.WaitAsync();
        try
        {
            return write();
        }
        finally
        {
            _turn.Release();
        }
    }

    private sealed class Connection : IDisposable
    {
        private readonly SqliteConnection _connection;
        private readonly Dictionary<string, SqliteCommand> _commands = [];

        public Connection(string file, string synchronous)
        {
            _connection = new SqliteConnection($"Data Source={file};Pooling=False");
            _connection.Open();
            Command($"pragma synchronous = {synchronous}").ExecuteNonQuery();
        }

        public long Read(long account)
        {
            using var reader = Command(Ledger.Read, account).ExecuteReader();
            return reader.Read() ? Items.Sum(reader) : 0;
        }

        public long Change(long account, long amount) => Command(Ledger.Change, amount, account).ExecuteNonQuery();

        // BeginTransaction would prepare its begin and commit each time.
        public long Run(Transfer transfer)
        {
            Command("begin immediate").ExecuteNonQuery();
            var sum = Read(transfer.Payer);
            Change(transfer.Payer, -transfer.Amount);
            Change(transfer.Payee, transfer.Amount);
            Command(Ledger.Record, transfer.Payer, transfer.Payee, transfer.Amount).ExecuteNonQuery();
            Command("commit").ExecuteNonQuery();
            return sum;
        }

        public void Dispose() => _connection.Dispose();

        private SqliteCommand Command(string sql, params ReadOnlySpan<long> arguments)
        {
            if (!_commands.TryGetValue(sql, out var command))
            {
                _commands[sql] = command = _connection.CreateCommand();
                command.CommandText = sql;
                command.Parameters.AddRange(Enumerable.Range(1, arguments.Length).Select(number => new SqliteParameter($"${number}", SqliteType.Integer)));
            }

            for (var index = 0; index < arguments.Length; index++)
            {
                command.Parameters[index].Value = arguments[index];
            }

            return command;
        }
    }
}
