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

    /// <summary>For each database.</summary>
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

        if (engine == Engine.Postgres)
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
        var due = ledger.Entries.Count + random.Next(1, 400);
        var writers = Enumerable.Range(0, seed % 3 == 2 ? 1 : Writers)
            .Select(_ => new Writer(db, ledger, seed, new Random(random.Next())))
            .Select(writer => Task.Run(() => writer.RunAsync(inTransactions: seed % 3 == 2)))
            .ToArray();
        await Wait.Until(() => ledger.Entries.Count >= due || writers.Any(writer => writer.IsCompleted), "enough writes are answered");
        for (var (start, pause) = (Stopwatch.GetTimestamp(), random.Next(2000)); Stopwatch.GetElapsedTime(start).TotalMicroseconds < pause;)
        {
            Thread.Yield();
        }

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

    private sealed class Writer(DbHandle db, Ledger ledger, int seed, Random random)
    {
        private volatile bool _sawDeath;

        public async Task RunAsync(bool inTransactions)
        {
            while (!_sawDeath)
            {
                using var stop = new CancellationTokenSource();
                var begin = inTransactions ? HearAsync(db.BeginWorkAsync()) : null;
                var writes = Enumerable.Range(0, random.Next(1, 12)).Select(_ => Write(stop.Token, mayFail: !inTransactions || random.Next(8) == 0)).ToArray();
                var commit = inTransactions ? HearAsync(db.CommitAsync(random.Next(4) == 0 ? stop.Token : default)) : Task.FromResult(Told.Stored);
                var rollback = inTransactions ? HearAsync(db.RollbackAsync()) : null;
                await (random.Next(4) == 0 ? Task.CompletedTask : writes[random.Next(writes.Length)].Told);
                stop.Cancel();
                await Task.WhenAll([begin ?? commit, .. writes.Select(write => write.Told), commit, rollback ?? commit]);
                Record([.. writes.Select(write => new Entry(seed, write.Form, write.Keys, write.Told.Result))], await commit);
            }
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

        private (string Form, long[] Keys, Task<Told> Told) Write(CancellationToken token, bool mayFail)
        {
            var (one, two) = (ledger.NewKeys(1), ledger.NewKeys(2));
            token = mayFail && random.Next(4) == 0 ? token : default;

            // A handle never runs a request again, so here Idempotent only lets PostgreSQL pipeline it.
            var insert = new Statement(Insert) { Idempotent = seed % 2 == 0 };
            var (form, keys, task) = random.Next(20) switch
            {
                0 => ("script", two, (Task)db.ExecAsync($"insert into w values ({two[0]}); insert into w values ({two[1]})", default, token)),
                1 => ("many", two, db.ExecManyAsync(Insert, [[two[0]], [two[1]]], token)),
                2 => ("stream", one, db.StreamAsync($"{Insert} returning k", [one[0]]).CountAsync().AsTask()),
                3 when mayFail => ("refused", one, db.ExecAsync("insert into w values (?), (null)", [one[0]], token)),
                4 when mayFail => ("timeout", one, db.ExecAsync(insert with { Timeout = TimeSpan.FromMilliseconds(random.Next(1, 5)) }, [one[0]])),
                5 or 6 => ("query", [], db.ExecAsync(insert with { Sql = "select ?" }, [1], token)),
                < 11 => ("callback", one, WithCallback(insert, one[0])),
                _ => ("task", one, db.ExecAsync(insert, [one[0]], token)),
            };
            return (form, keys, HearAsync(task));
        }

        private async Task WithCallback(Statement insert, long key)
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
            catch (AsyncDbException error) when (error.IsFatal ? error.Kind is ErrorKind.WorkerDied or ErrorKind.Closed : error.Outcome != Outcome.Unknown)
            {
                _sawDeath = _sawDeath || error.IsFatal;
                return Enum.Parse<Told>(error.Outcome.ToString());
            }
        }
    }
}
