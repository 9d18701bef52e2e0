using System.Text.RegularExpressions;
using AsyncDb.EntityFrameworkCore.Tests.Support;

namespace AsyncDb.EntityFrameworkCore.Tests;

/// <summary>The same random changes on the driver, in batches and command by command.</summary>
[Parallelizable]
public class RandomSaveTests
{
    private static readonly int Saves = int.TryParse(Environment.GetEnvironmentVariable("ASYNCDB_FUZZ_INPUTS"), out var count) ? count : 60;
    private static readonly string[] Tables = ["Orders", "Lines", "Tags", "OrderTag", "Invoice", "Payment", "Tool", "Drill", "Legacy", "Voucher"];

    [Test]
    public async Task Saves_give_the_same_errors_entities_and_rows_as_on_the_driver()
    {
        using ShopFile plain = new(), batched = new(), oneByOne = new();
        List<string> expected = await RunAsync(plain, plain.OnDriver), inBatches = null, inTurn = null;
        var inTurnOptions = new DbOptions { Batching = false };
        await using Shop first = batched.Open(), second = oneByOne.Open(options: inTurnOptions);
        var fewer = await Sent.CountAsync(first, async () => inBatches = await RunAsync(batched, () => batched.Open()));
        var more = await Sent.CountAsync(second, async () => inTurn = await RunAsync(oneByOne, () => oneByOne.Open(options: inTurnOptions)));

        Assert.That(string.Join('\n', inBatches), Is.EqualTo(string.Join('\n', expected)));
        Assert.That(string.Join('\n', inTurn), Is.EqualTo(string.Join('\n', expected)));
        Assert.That(expected, Has.Some.StartWith(nameof(DbUpdateConcurrencyException)).And.Some.StartWith(nameof(DbUpdateException)));
        Assert.That(fewer, Is.LessThan(more - Saves));
    }

    private static async Task<List<string>> RunAsync(ShopFile file, Func<Shop> open)
    {
        List<string> story = [];
        for (var seed = 0; seed < Saves; seed++)
        {
            var random = new Random(seed);
            await using var shop = open();
            var orders = await shop.Orders.OrderByDescending(order => order.Id).Take(3)
                .Include(order => order.Lines).Include(order => order.Tags).AsSplitQuery().ToListAsync();
            await using var transaction = random.Next(4) == 0 ? await shop.Database.BeginTransactionAsync() : null;
            try
            {
                for (var changes = random.Next(1, 7); changes > 0; changes--)
                {
                    Change(shop, orders, random);
                }

                story.Add($"{seed}: saved {(random.Next(2) == 0 ? shop.SaveChanges() : await shop.SaveChangesAsync())}");
            }
            catch (Exception error) when (error is DbUpdateException or InvalidOperationException)
            {
                var entities = (error as DbUpdateException)?.Entries.Select(entry => entry.Metadata.Name) ?? [];
                story.Add($"{error.GetType().Name}: {(error.InnerException as SqliteException)?.Message ?? error.GetBaseException().GetType().Name} {string.Join(' ', entities)}");
            }

            transaction?.Commit();
            shop.ChangeTracker.AutoDetectChangesEnabled = false;
            story.AddRange(shop.ChangeTracker.Entries().Select(entry =>
                $"{seed}: {entry.Metadata.Name} {entry.State} {string.Join('|', entry.Properties.Select(property => property.IsTemporary ? "temporary" : property.CurrentValue))}"));
        }

        // Temporary keys go on counting from one run to the next.
        return [.. story.Select(line => Regex.Replace(line, @"-\d{10,}", "temporary")), .. Tables.SelectMany(table => file.Execute($"select * from {table}"))];
    }

    private static void Change(Shop shop, List<Order> orders, Random random)
    {
        var kind = orders.Count == 0 ? 0 : random.Next(24);
        var (one, other) = orders.Count == 0 ? default : (orders[random.Next(orders.Count)], orders[random.Next(orders.Count)]);
        var text = $"text {random.Next(400)}";
        switch (kind)
        {
            case < 5:
                orders.Add(shop.Add(Order.WithLines(text)).Entity);
                break;
            case 5:
                one.Lines.Add(new Line { Item = text });
                break;
            case 6 or 7:
                one.Follows = other;
                break;
            case 8:
                one.Address = new Address { Town = text };
                break;
            case 9:
                one.Notes.Add(new Note { Text = text });
                break;
            case 10 or 11:
                one.Invoice ??= new Invoice { Payments = { new(), new() } };
                break;
            case 12:
                one.Tags.Add(other.Tags.Except(one.Tags).FirstOrDefault() ?? new Tag());
                break;
            case 13 or 14 when one.Lines is [var line, ..]:
                one.Lines.Remove(line);
                (kind == 13 ? other.Lines : []).Add(line);
                break;
            case 15:
                shop.Remove(one);
                orders.Remove(one);
                break;
            case 16:
                (one.Name, one.Version) = (random.Next(6) == 0 ? "no length" : text, one.Version + 1);
                break;
            case 17:
                shop.Entry(one).Property(order => order.Version).OriginalValue = -1;
                one.Price++;
                break;
            case 18:
                shop.Add(random.Next(3) switch { 0 => new Drill(), 1 => new Legacy(), _ => (object)new Voucher() });
                break;
            case 19 or 20:
                // A temporary key of the app's own, to which a line refers by its number alone.
                var key = kind == 19 ? -random.Next(1, 1000) : one.Id + 2;
                shop.Add(new Order { Id = key, Name = text }).Property(order => order.Id).IsTemporary = true;
                shop.Add(new Line { OrderId = key, Item = text });
                break;
            case 21:
                shop.Attach(new Order { Id = 100_000, Name = text, Follows = one });
                break;
            default:
                one.Price += 0.1m;
                break;
        }
    }
}
