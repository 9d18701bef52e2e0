using System.Data.Common;
using AsyncDb.Bench.Workloads;

namespace AsyncDb.Bench.Peers;

/// <summary>A driver in this process, used at its fastest: one connection, one prepared command, blocking calls.</summary>
internal sealed class PreparedCommand : IDisposable
{
    public const string InProcess = "in process";
    public const string BehindLock = "`Task.Run` + lock";

    private readonly DbConnection _connection;
    private readonly DbCommand _command;
    private readonly Lock _gate = new();

    public PreparedCommand(DbConnection connection, string sql, params DbParameter[] parameters)
    {
        _connection = connection;
        _command = connection.CreateCommand();
        _command.CommandText = sql;
        _command.Parameters.AddRange(parameters);
        _command.Prepare();
    }

    /// <summary>Sets the first parameter, if there is one, and sums every cell of the result.</summary>
    public long Query(long argument)
    {
        if (_command.Parameters.Count > 0)
        {
            _command.Parameters[0].Value = argument;
        }

        long sum = 0;
        using var reader = _command.ExecuteReader();
        while (reader.Read())
        {
            sum += Items.Sum(reader);
        }

        return sum;
    }

    public Task<long> QueryBehindLock(long argument) => Task.Run(() =>
    {
        lock (_gate)
        {
            return Query(argument);
        }
    });

    public long ExecuteAll(IEnumerable<object?[]> rows)
    {
        using var transaction = _command.Transaction = _connection.BeginTransaction();
        long affected = 0;
        foreach (var row in rows)
        {
            for (var index = 0; index < row.Length; index++)
            {
                _command.Parameters[index].Value = row[index];
            }

            affected += _command.ExecuteNonQuery();
        }

        transaction.Commit();
        return affected;
    }

    public void Dispose()
    {
        _command.Dispose();
        _connection.Dispose();
    }
}
