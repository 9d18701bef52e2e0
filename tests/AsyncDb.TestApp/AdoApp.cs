using System.Data.Common;
using System.Diagnostics;
using AsyncDb.Ado;

namespace AsyncDb.TestApp;

internal static class AdoApp
{
    /// <summary>Makes blocking calls from many threads while every thread of the pool is taken, then names the drivers that it has loaded.</summary>
    public static Task BlockAsync(string dsn)
    {
        // One worker, since a pool starts further ones from a timer.
        using var pool = new DbPool(dsn, new PoolOptions { MaxWorkers = 1 });
        using var source = new AsyncDbDataSource(pool);
        using var release = new ManualResetEventSlim();
        TakeThreadPool(release);
        using (var connection = source.OpenConnection())
        {
            Run(connection, "create table numbers (n bigint)");
        }

        var threads = Enumerable.Range(0, 8).Select(_ => new Thread(() => Work(source))).ToList();
        threads.ForEach(thread => thread.Start());
        threads.ForEach(thread => thread.Join());
        using (var connection = source.OpenConnection())
        {
            try
            {
                Run(connection, "with recursive e (n) as (select 1 union all select n from e) select count(*) from e", timeout: 1);
            }
            catch (AsyncDbException error)
            {
                Console.WriteLine($"{Run(connection, "select count(*) from numbers")} rows, then {error.Kind}");
            }
        }

        release.Set();
        var modules = Process.GetCurrentProcess().Modules.Cast<ProcessModule>().Select(module => module.ModuleName);
        var loaded = AppDomain.CurrentDomain.GetAssemblies().Select(assembly => assembly.GetName().Name).Concat(modules);
        Console.WriteLine($"drivers: [{string.Join(", ", loaded.Where(name => name.Contains("sqlite", StringComparison.OrdinalIgnoreCase) || name.Contains("Npgsql", StringComparison.Ordinal)))}]");
        return Task.CompletedTask;
    }

    private static void TakeThreadPool(ManualResetEventSlim release)
    {
        if (!ThreadPool.SetMinThreads(1, 1) || !ThreadPool.SetMaxThreads(1, 1))
        {
            throw new InvalidOperationException("The thread pool could not be limited.");
        }

        var taken = new TaskCompletionSource();
        ThreadPool.QueueUserWorkItem(_ =>
        {
            taken.SetResult();
            release.Wait();
        });
        taken.Task.Wait();
    }

    private static void Work(DbDataSource source)
    {
        for (var round = 0; round < 5; round++)
        {
            using var connection = source.OpenConnection();
            Run(connection, "insert into numbers values (1)");
            using (var transaction = connection.BeginTransaction())
            {
                Run(connection, round == 0 ? "create temp table mine (n int)" : "insert into numbers values (2)");
                transaction.Commit();
            }

            using var command = connection.CreateCommand();
            command.CommandText = $"with recursive e (n) as (select 1 union all select n + 1 from e where n < {(round == 1 ? 100_000 : 10)}) select n, 'filler' from e";
            using var reader = command.ExecuteReader();
            while (reader.Read())
            {
            }
        }
    }

    private static object Run(DbConnection connection, string sql, int timeout = 0)
    {
        using var command = connection.CreateCommand();
        (command.CommandText, command.CommandTimeout) = (sql, timeout);
        return command.ExecuteScalar();
    }
}
