namespace AsyncDb.Tests.Oracles;

/// <summary>Competes for the write lock from outside the worker's process, and changes only what no queue reads.</summary>
internal sealed class RivalWriter(SqliteSession session)
{
    private long _committed;

    public bool HasLostWrites => !session.Run("select count(*) from visitor").Rows[0][0].Equals(_committed);

    /// <summary>Returns with the lock held. The task ends with the last write.</summary>
    public Task Start(int seed)
    {
        session.Run("begin immediate");
        return Task.Factory.StartNew(() => Write(new Random(seed)), default, TaskCreationOptions.LongRunning, TaskScheduler.Default);
    }

    // The pauses only spread the writes over the queue's run; nothing depends on their length.
    private void Write(Random random)
    {
        for (var remaining = random.Next(4); remaining >= 0; remaining--)
        {
            session.Run("insert into visitor values (1)");
            if (random.OneIn(3))
            {
                session.Run("create table visitor_passing(n)");
                session.Run("drop table visitor_passing");
            }

            Thread.Sleep(random.Next(6));
            session.Run("commit");
            _committed++;
            if (remaining > 0)
            {
                Thread.Sleep(random.Next(4));
                session.Run("begin immediate");
            }
        }
    }
}
