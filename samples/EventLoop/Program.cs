// A hand-written loop, as in a game: no await, no locks. Callbacks run inside Pump, on the loop's own thread.
using AsyncDb;

var callbacks = new CallbackQueue();
var frame = 0;
var running = true;

// Open returns at once; the requests wait behind the connect and run in order.
using var db = DbHandle.Open("sqlite::memory:", new DbOptions { CallbackContext = callbacks });
db.Exec("create table score (level text primary key, points integer)", [], reply => Report(reply, "table created"));
db.Exec("insert into score values (?, ?), (?, ?)", ["cave", 120, "forest", 340], reply => Report(reply, "scores saved"));
db.Exec("insert into score values (?, ?)", ["cave", 90], reply => Report(reply, "duplicate saved"));
db.Exec(
    "with recursive n(i) as (select 1 union all select i + 1 from n where i < ?) select count(*) from n",
    [2_000_000],
    reply => Report(reply, "slow query finished"));
db.Exec("select level, points from score order by points desc limit 1", [], reply =>
{
    var best = reply.IsSuccess ? reply.Value.Rows[0].As<Score>() : null;
    Report(reply, $"best level is {best?.Level}, with {best?.Points} points");
    running = false;
});

Console.WriteLine($"The loop runs on thread {Environment.CurrentManagedThreadId}.");
while (running)
{
    frame++;
    callbacks.Pump();
    Thread.Sleep(16); // Updating and drawing would go here.
}

Console.WriteLine($"Drew {frame} frames while the database worked.");

void Report(Reply<DbResult> reply, string success) =>
    Console.WriteLine($"frame {frame}, thread {Environment.CurrentManagedThreadId}: {(reply.IsSuccess ? success : $"failed: {reply.Error?.Message}")}");

internal sealed record Score(string Level, int Points);
