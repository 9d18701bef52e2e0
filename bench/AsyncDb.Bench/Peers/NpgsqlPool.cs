using AsyncDb.Bench.Workloads;
using Npgsql;

namespace AsyncDb.Bench.Peers;

/// <summary>Npgsql's own pool at its fastest: async calls, typed parameters, prepared statements and no reset.</summary>
internal sealed class NpgsqlPool(string connectionString, int connections) : IAsyncDisposable
{
    public const string Name = "Npgsql's pool";

    /// <summary>As many as a default pool of AsyncDb has.</summary>
    public const int Connections = 8;

    private readonly NpgsqlDataSource _source = NpgsqlDataSource.Create(
        new NpgsqlConnectionStringBuilder(connectionString) { Pooling = true, MaxPoolSize = connections, MaxAutoPrepare = 32, NoResetOnClose = true });

    public static NpgsqlParameter<T> Argument<T>(T value) => new() { TypedValue = value };

    /// <summary>Sums every cell of the result.</summary>
    public static async Task<long> RunAsync(NpgsqlConnection connection, string sql, params NpgsqlParameter[] arguments)
    {
        await using var command = new NpgsqlCommand(sql, connection);
        command.Parameters.AddRange(arguments);
        await using var reader = await command.ExecuteReaderAsync();
        return await reader.ReadAsync() ? Items.Sum(reader) : 0;
    }

    public async Task<long> RunAsync(string sql, params NpgsqlParameter[] arguments)
    {
        await using var connection = await _source.OpenConnectionAsync();
        return await RunAsync(connection, sql, arguments);
    }

    public async Task<long> InTransactionAsync(Func<NpgsqlConnection, Task<long>> work)
    {
        await using var connection = await _source.OpenConnectionAsync();
        await using var transaction = await connection.BeginTransactionAsync();
        var answer = await work(connection);
        await transaction.CommitAsync();
        return answer;
    }

    /// <summary>One transaction in one round trip. Sums the row that the first statement gives.</summary>
    public async Task<long> RunBatchAsync(params (string Sql, NpgsqlParameter[] Arguments)[] statements)
    {
        await using var connection = await _source.OpenConnectionAsync();
        await using var batch = new NpgsqlBatch(connection);
        foreach (var (sql, arguments) in statements)
        {
            var command = new NpgsqlBatchCommand(sql);
            command.Parameters.AddRange(arguments);
            batch.BatchCommands.Add(command);
        }

        await using var reader = await batch.ExecuteReaderAsync();
        return await reader.ReadAsync() ? Items.Sum(reader) : 0;
    }

    public ValueTask DisposeAsync() => _source.DisposeAsync();
}
