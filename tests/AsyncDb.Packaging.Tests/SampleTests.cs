using System.Text.RegularExpressions;

namespace AsyncDb.Packaging.Tests;

public class SampleTests
{
    [Test]
    public async Task Quickstart_commits_then_ticks_through_a_runaway_query_and_cancels_it()
    {
        var lines = await RunAsync("Quickstart");

        Assert.That(lines[0], Does.Match(@"^This is process (\d+); the database runs in process (?!\1\.)\d+\.$"));
        Assert.That(lines[1..], Is.EqualTo<string[]>([
            "Moving 30 in a transaction:",
            "savings has 70",
            "spending has 50",
            "Starting a query that never ends:",
            .. Enumerable.Range(1, 5).Select(tick => $"tick {tick}: the app is still responsive"),
            "The query was cancelled.",
            "The connection lives on: the balances add up to 120."]));
    }

    [Test]
    public async Task EventLoop_gets_its_callbacks_in_order_on_its_own_thread()
    {
        var lines = await RunAsync("EventLoop");

        var thread = Regex.Match(lines[0], @"^The loop runs on thread (\d+)\.$").Groups[1].Value;
        Assert.That(string.Join('\n', lines[1..]), Does.Match($"""
            ^frame \d+, thread {thread}: table created
            frame \d+, thread {thread}: scores saved
            frame \d+, thread {thread}: failed: (?s:.*)UNIQUE constraint failed(?s:.*)
            frame \d+, thread {thread}: slow query finished
            frame (\d+), thread {thread}: best level is forest, with 340 points
            Drew \1 frames while the database worked\.$
            """));
    }

    private static async Task<string[]> RunAsync(string sample) =>
        (await Command.DotnetAsync(Checkout.Root, "run", "--project", $"samples/{sample}", "--no-build", "--configuration", Checkout.Configuration)).Lines;
}
