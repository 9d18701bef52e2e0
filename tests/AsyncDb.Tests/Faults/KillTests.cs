using System.Collections.Concurrent;
using System.Diagnostics;
using System.Globalization;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Faults;

/// <summary>Kills workers under concurrent writes, and holds what each caller was told against the database.</summary>
[Parallelizable]
public class KillTests
{
    private const int Writers = 6;

    // No key is unique, so that a write that ran twice shows.
    private const string Insert = "insert into w values (?)";

    private enum Told
    {
        Stored,
        Cancelled,
        NotRun,
        Failed,
        Unknown,
    }

    /// <summary>For each test case.</summary>
    private static int Kills => Environment.GetEnvironmentVariable("ASYNCDB_KILLS") is { Length: > 0 } count ? int.Parse(count, CultureInfo.InvariantCulture) : 12;

    [Test]
    [HangGuard(600)]
    public async Task What_callers_are_told_is_what_the_database_holds([Values] Engine engine)
    {
        using var database = Rig.CreateDatabase(engine);
        database.Execute("create table w(k bigint not null)");
        var ledger = new Ledger();
        for (var seed = 0; seed < Kills; seed++)
        {
            await KillOneAsync(database, ledger, seed);
        }

        await CheckAsync(database, ledger);
    }

    [Test]
    [HangGuard(600)]
    public async Task What_a_pools_callers_are_told_is_what_the_database_holds([Values] Engine engine, [Values] bool sharesWorker)
    {
        using var database = Rig.CreateDatabase(engine);
        database.Execute("create table w(k bigint not null)");
        var ledger = new Ledger();

        // Too few sessions for the writers, so that requests wait.
        var options = new PoolOptions { MaxWorkers = 4, SessionsPerWorker = sharesWorker ? null : 1, WaitTimeout = Wait.Limit };
        await using (var pool = new DbPool(database.Dsn, options, Rig.Patient))
        {
            for (var seed = 0; seed < Kills; seed++)
            {
                await KillOneAsync(pool, ledger, seed);
            }
        }

        await CheckAsync(database, ledger);
    }

    private static async Task CheckAsync(TestDatabase database, Ledger ledger)
    {
        if (database.Engine == Engine.Postgres)
        {
            const string Backends = "select count(*) from pg_stat_activity where datname = current_database() and backend_type = 'client backend'";
            await Wait.Until(() => database.Scalar<long>(Backends) == 1, "the dead workers' sessions have ended");
        }

        var stored = database.Column<long>("select k from w");
        var present = stored.ToHashSet();
        var counts = ledger.Entries.CountBy(entry => entry.Told).ToDictionary();
        TestContext.Out.WriteLine($"{Kills} kills: {string.Join(", ", counts.OrderBy(count => count.Key))}; "
            + $"of the unknown, {ledger.Entries.Count(entry => entry.Told == Told.Unknown && entry.Keys.Any(present.Contains))} were stored");

        Assert.That(stored, Has.Count.EqualTo(present.Count), "a write ran twice");
        Assert.That(ledger.CallbacksOwed, Is.Zero, "a callback ran twice");
        Assert.That(ledger.Entries.Where(entry => !entry.AgreesWith(present)).Take(10), Is.Empty);
        Assert.That(counts.Keys, Is.EquivalentTo(Enum.GetValues<Told>()), "every kind of answer should occur");
    }

    private static async Task KillOneAsync(TestDatabase database, Ledger ledger, int seed)
    {
        var random = new Random(seed);
        await using var db = await DbHandle.OpenAsync(database.Dsn, Rig.Patient);
        var writers = Enumerable.Range(0, seed % 3 == 2 ? 1 : Writers)
            .Select(_ => new Writer(db, ledger, seed, new Random(random.Next())))
            .Select(writer => Task.Run(() => writer.RunAsync(inTransactions: seed % 3 == 2)))
            .ToArray();
        await UntilSomeMomentAsync(ledger, writers, random);
        if (seed % 5 == 4)
        {
            db.Kill();
        }
        else
        {
            Assert.That(Support.Processes.Signal(db.WorkerProcessId.Value, Signal.Kill), $"The worker of seed {seed} died by itself.");
        }

        await Task.WhenAll(writers).WaitAsync(Wait.Limit);
    }

    private static async Task KillOneAsync(DbPool pool, Ledger ledger, int seed)
    {
        var random = new Random(seed);
        await using var lease = seed % 5 == 4 ? await pool.LeaseAsync() : null;
        var writers = Enumerable.Range(0, Writers)
            .Select(index => new Writer(index == 1 && lease is not null ? lease.Handle : pool, ledger, seed, new Random(random.Next())))
            .ToArray();
        var runs = writers.Select((writer, index) => Task.Run(() => writer.RunAsync(inTransactions: index == 0 && seed % 3 != 0))).ToArray();
        try
        {
            var workers = Array.Empty<int>();
            await Wait.Until(() => (workers = [.. pool.Stats.WorkerProcessIds.Where(Support.Processes.IsAlive)]).Length > 0, "a worker is there");
            await UntilSomeMomentAsync(ledger, runs, random);
            if (lease is not null)
            {
                lease.Handle.Kill();
            }
            else
            {
                var victim = workers[random.Next(workers.Length)];
                Assert.That(Support.Processes.Signal(victim, Signal.Kill), $"The worker of seed {seed} died by itself.");
                await Wait.Until(() => Support.Processes.IsGone(victim), "the worker is gone");
            }
        }
        finally
        {
            Array.ForEach(writers, writer => writer.Stop());
        }

        await Task.WhenAll(runs).WaitAsync(Wait.Limit);
    }

    private static async Task UntilSomeMomentAsync(Ledger ledger, Task[] writers, Random random)
    {
        var due = ledger.Entries.Count + random.Next(1, 400);
        await Wait.Until(() => ledger.Entries.Count >= due || writers.Any(writer => writer.IsCompleted), "enough writes are answered");
        for (var (start, pause) = (Stopwatch.GetTimestamp(), random.Next(2000)); Stopwatch.GetElapsedTime(start).TotalMicroseconds < pause;)
        {
            Thread.Yield();
        }
    }

    private sealed record Entry(int Seed, string Form, long[] Keys, Told Told)
    {
        public bool AgreesWith(HashSet<long> present) => Keys.Count(present.Contains) is var found
            && ((found == 0 && Told != Told.Stored) || (found == Keys.Length && Told is Told.Stored or Told.Unknown));
    }

    private sealed class Ledger
    {
        private long _lastKey;
        private int _callbacksOwed;

        public ConcurrentQueue<Entry> Entries { get; } = new();

        public int CallbacksOwed => _callbacksOwed;

        public long[] NewKeys(int count) => [.. Enumerable.Range(0, count).Select(_ => Interlocked.Increment(ref _lastKey))];

        public void Owe(int callbacks) => Interlocked.Add(ref _callbacksOwed, callbacks);
    }

    private sealed class Writer(IDbExecutor root, Ledger ledger, int seed, Random random)
    {
        private volatile bool _isStopped;

        public void Stop() => _isStopped = true;

        public async Task RunAsync(bool inTransactions)
        {
            while (!_isStopped)
            {
                using var stop = new CancellationTokenSource();
                await using var scope = inTransactions && root is DbPool ? await TryBeginScopeAsync() : null;
                var handle = inTransactions ? root as DbHandle : null;
                var begin = handle is null ? null : HearAsync(handle.BeginWorkAsync());
                var writes = Enumerable.Range(0, random.Next(1, 12)).Select(_ => Write(scope ?? root, stop.Token, mayFail: !inTransactions || random.Next(8) == 0)).ToArray();
                var commitToken = random.Next(4) == 0 ? stop.Token : default;
                var commit = HearAsync(scope?.CommitAsync(commitToken) ?? handle?.CommitAsync(commitToken) ?? Task.CompletedTask);
                var rollback = handle is null ? null : HearAsync(handle.RollbackAsync());
                await (random.Next(4) == 0 ? Task.CompletedTask : writes[random.Next(writes.Length)].Told);
                stop.Cancel();
                await Task.WhenAll([begin ?? commit, .. writes.Select(write => write.Told), commit, rollback ?? commit]);
                Record([.. writes.Select(write => new Entry(seed, write.Form, write.Keys, write.Told.Result))], await commit);
            }
        }

        private async Task<DbScope> TryBeginScopeAsync()
        {
            var begin = root.BeginScopeAsync();
            return await HearAsync(begin) == Told.Stored ? await begin : null;
        }

        /// <summary>What was acknowledged inside a transaction stands or falls, as one, with its commit.</summary>
        private void Record(Entry[] entries, Told commit)
        {
            var pending = commit == Told.Stored ? [] : entries.Where(entry => entry.Told is Told.Stored or Told.Unknown).ToArray();
            foreach (var entry in entries.Except(pending))
            {
                ledger.Entries.Enqueue(entry);
            }

            if (pending.Length > 0)
            {
                ledger.Entries.Enqueue(new Entry(seed, "transaction", [.. pending.SelectMany(entry => entry.Keys)], commit));
            }
        }

        private (string Form, long[] Keys, Task<Told> Told) Write(IDbExecutor db, CancellationToken token, bool mayFail)
        {
            var (one, two) = (ledger.NewKeys(1), ledger.NewKeys(2));
            token = mayFail && random.Next(4) == 0 ? token : default;

            // Only a pool runs a request again, so elsewhere Idempotent only lets PostgreSQL pipeline it.
            var insert = new Statement(Insert) { Idempotent = seed % 2 == 0 && db is not DbPool };
            var (form, keys, task) = random.Next(26) switch
            {
                0 => ("script", two, (Task)db.ExecAsync($"insert into w values ({two[0]}); insert into w values ({two[1]})", default, token)),
                1 => ("many", two, db.ExecManyAsync(Insert, [[two[0]], [two[1]]], token)),
                2 => ("stream", one, db.StreamAsync($"{Insert} returning k", [one[0]]).CountAsync().AsTask()),
                3 when mayFail => ("refused", one, db.ExecAsync("insert into w values (?), (null)", [one[0]], token)),
                4 when mayFail => ("timeout", one, db.ExecAsync(insert with { Timeout = TimeSpan.FromMilliseconds(random.Next(1, 5)) }, [one[0]])),
                5 or 6 => ("query", [], EchoAsync(db, new Statement("select ?") { Idempotent = seed % 2 == 0 }, one[0], token)),
                < 11 => ("callback", one, WithCallback(db, insert, one[0])),
                20 or 21 => ("batch", two, db.ExecBatchAsync(BatchOf(two[0], two[1]), token)),
                22 when mayFail => ("refused batch", one, db.ExecBatchAsync(BatchOf(one[0], null), token)),
                23 or 24 => ("function", two, db.FuncInTransactionAsync(InsertBoth, [two[0], two[1]], token)),
                25 when mayFail => ("refused function", one, db.FuncInTransactionAsync(InsertBoth, [one[0], null], token)),
                _ => ("task", one, db.ExecAsync(insert, [one[0]], token)),
            };
            return (form, keys, HearAsync(task));
        }

        private static StatementBatch BatchOf(long first, long? second)
        {
            var batch = new StatementBatch();
            batch.Add(Insert, [first]);
            batch.Add(Insert, [second]);
            return batch;
        }

        private static void InsertBoth(WorkerTransaction transaction, long first, long? second)
        {
            transaction.Exec(Insert, [first]);
            transaction.Exec(Insert, [second]);
        }

        // A scope whose commit is cancelled closes the streams that it still has.
        private static bool IsExpected(AsyncDbException error) =>
            error.Kind == ErrorKind.Closed || (error.IsFatal ? error.Kind == ErrorKind.WorkerDied : error.Outcome != Outcome.Unknown);

        private static async Task EchoAsync(IDbExecutor db, Statement query, long key, CancellationToken token)
        {
            try
            {
                Assert.That((await db.ExecAsync(query, [key], token)).Scalar<long>(), Is.EqualTo(key), "a reply went to another request");
            }
            catch (AsyncDbException error) when (error is { IsFatal: false, Outcome: Outcome.Unknown } && query.Idempotent && db is DbPool)
            {
                // It was cancelled after its first try had died with the worker.
            }
        }

        private async Task WithCallback(IDbExecutor db, Statement insert, long key)
        {
            var heard = new TaskCompletionSource<Reply<DbResult>>(TaskCreationOptions.RunContinuationsAsynchronously);
            ledger.Owe(1);
            db.Exec(insert, [key], reply =>
            {
                ledger.Owe(-1);
                heard.TrySetResult(reply);
            });
            _ = (await heard.Task).Value;
        }

        private async Task<Told> HearAsync(Task request)
        {
            try
            {
                await request;
                return Told.Stored;
            }
            catch (OperationCanceledException)
            {
                return Told.Cancelled;
            }
            catch (AsyncDbException error) when (IsExpected(error))
            {
                if (error.IsFatal && root is DbHandle)
                {
                    Stop();
                }

                return Enum.Parse<Told>(error.Outcome.ToString());
            }
        }
    }
}
